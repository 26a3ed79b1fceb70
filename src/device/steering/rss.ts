import { Idpf } from "../../abi/descriptors.js";
import type { View } from "../../abi/layout.js";
import { Ptype, Transport } from "../../abi/packet-types.js";
import { Limit } from "../../abi/records/limits.js";
import { HashField, type Vport } from "../../abi/records/vport.js";
import { ALL_HASH_TYPES, MICROSOFT_KEY } from "../../abi/rss.js";
import { HashType } from "../../abi/virtchnl-constants.js";
import type { HashTables } from "./hash-tables.js";

const ADDRESSES = HashField.SOURCE | HashField.DESTINATION;

/** Each IP packet type, the hash type that selects it, and the one that it falls back on. */
const SELECTORS = (["IPV4", "IPV6"] as const).flatMap((family) => {
  const other = HashType[`NONF_${family}_OTHER`];
  const types: [number, number][] = [
    [Transport.OTHER, other],
    [Transport.ICMP, other],
    [Transport.FRAGMENT, HashType[`FRAG_${family}`]],
    [Transport.TCP, HashType[`NONF_${family}_TCP`]],
    [Transport.UDP, HashType[`NONF_${family}_UDP`]],
    [Transport.SCTP, HashType[`NONF_${family}_SCTP`]],
  ];
  return types.map(([transport, own]) => ({
    ptype: Ptype[family] + transport,
    usual: transport >= Transport.TCP ? HashField.ALL : ADDRESSES,
    own,
    other,
  }));
});

/** By packet type, the HashField bits that an administrator chose. */
export type HashChoices = ReadonlyMap<number, { readonly fields: number }>;

/** A vport's receive-side scaling. It hashes from the start, since Linux sets it up only after enabling the vport. */
export class Rss {
  /** Rx queue numbers within the vport. */
  table: number[];
  hashTypes = ALL_HASH_TYPES;
  #key = new Uint8Array(Idpf.RSS_KEY_LEN);
  #tables: number;

  constructor(
    readonly hashTables: HashTables,
    queues: number,
    readonly isSymmetric: boolean,
  ) {
    this.table = Array.from({ length: Limit.RSS_TABLE }, (_, at) => at % Math.max(queues, 1));
    this.#key.set(MICROSOFT_KEY);
    this.#tables = hashTables.acquire(this.#key);
  }

  get key(): Uint8Array {
    return this.#key;
  }

  set key(key: Uint8Array) {
    const padded = new Uint8Array(Idpf.RSS_KEY_LEN);
    padded.set(key);
    this.#tables = this.hashTables.acquire(padded);
    this.hashTables.release(this.#key);
    this.#key = padded;
  }

  /** `queues` holds each Rx queue's record, or 0. Returns whether the hash differs from the usual one. */
  compile(record: View<typeof Vport>, queues: readonly number[], chosen: HashChoices): boolean {
    const { engine } = this.hashTables;
    const isOn = (type: number): boolean => ((this.hashTypes >> BigInt(type)) & 1n) === 1n;
    record.hashTables = this.#tables;
    record.symmetricHash = this.isSymmetric;
    engine.setWords(
      record.rssQueues,
      this.table.map((index) => queues[index] ?? 0),
    );
    let isCustom = this.isSymmetric;
    for (const { ptype, usual, own, other } of SELECTORS) {
      const fallback = isOn(other) && usual === HashField.ALL ? ADDRESSES : 0;
      const fields = isOn(own) ? (chosen.get(ptype)?.fields ?? usual) & usual : fallback;
      engine.bytes[record.hashFields + ptype] = fields;
      isCustom ||= fields !== usual;
    }
    return isCustom;
  }

  dispose(): void {
    this.hashTables.release(this.#key);
  }
}
