/** Brings one vport and its queues up and down, over the mailbox. */
import { BaseRxdid, Idpf, Rxdid } from "../../abi/descriptors.js";
import type { Values } from "../../abi/layout.js";
import { join, readList, splitList } from "../../abi/lists.js";
import { type Mac, macFromBytes, macToBytes } from "../../abi/mac.js";
import { hashTypeMask, MICROSOFT_KEY } from "../../abi/rss.js";
import { HashType, Op, QueueType, Virtchnl } from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-messages.js";
import type { DriverConfig, RssSettings, RssType } from "../config.js";
import type { PortPlan } from "../memory/layout.js";
import { RX_INTERVAL } from "../queues/queues.js";
import type { MailboxClient } from "./mailbox.js";

/** What the application has asked of a port. It is applied again after a reset. */
export interface PortSettings {
  mtu: number;
  promiscuous: boolean;
  loopback: boolean;
  macs: Mac[];
  vlan: { strip: boolean; insert: boolean };
  rss: { key: number[]; table: number[]; types: RssType[] };
  stopped: { tx: number[]; rx: number[] };
}

/** What the device has granted a port. */
export interface PortGrant {
  readonly vportId: number;
  readonly mac: Mac;
  readonly tableSize: number;
  /** By queue type: the first id, and where the tail registers lie in BAR0. */
  readonly chunks: Record<number, { start: number; tail: number; spacing: number }>;
}

const HASH_TYPES: Record<RssType, readonly number[]> = {
  ipv4: [HashType.NONF_IPV4_OTHER, HashType.FRAG_IPV4],
  tcp4: [HashType.NONF_IPV4_TCP],
  udp4: [HashType.NONF_IPV4_UDP],
  sctp4: [HashType.NONF_IPV4_SCTP],
  ipv6: [HashType.NONF_IPV6_OTHER, HashType.FRAG_IPV6],
  tcp6: [HashType.NONF_IPV6_TCP],
  udp6: [HashType.NONF_IPV6_UDP],
  sctp6: [HashType.NONF_IPV6_SCTP],
};

export function mergeRss(old: PortSettings["rss"], { key, table, types }: RssSettings): PortSettings["rss"] {
  return { key: [...(key ?? old.key)], table: [...(table ?? old.table)], types: [...(types ?? old.types)] };
}

export function initialSettings({ mtu, promiscuous, queues, rss }: DriverConfig): PortSettings {
  const usual = {
    key: [...MICROSOFT_KEY],
    table: [...Array(queues).keys()],
    types: Object.keys(HASH_TYPES) as RssType[],
  };
  return {
    mtu,
    promiscuous,
    loopback: false,
    macs: [],
    vlan: { strip: false, insert: false },
    rss: mergeRss(usual, rss),
    stopped: { tx: [], rx: [] },
  };
}

export function modelNumber(model: "split" | "single"): number {
  return model === "split" ? Virtchnl.QUEUE_MODEL_SPLIT : Virtchnl.QUEUE_MODEL_SINGLE;
}

export async function createVport(
  mailbox: MailboxClient,
  config: DriverConfig,
  plan: PortPlan,
  index: number,
): Promise<PortGrant> {
  const wanted = {
    txqModel: modelNumber(config.txModel),
    rxqModel: modelNumber(config.rxModel),
    numTxQ: config.queues,
    numRxQ: config.queues,
    numTxComplq: plan.completionRings.length,
    numRxBufq: config.rxModel === "split" ? plan.bufferRings.flat().length : 0,
    rssAlgorithm: config.rss.symmetric ? Virtchnl.RSS_ALG_TOEPLITZ_SYMMETRIC : Virtchnl.RSS_ALG_TOEPLITZ_ASYMMETRIC,
  };
  const request = messages.CreateVport.encode({
    ...wanted,
    vportIndex: index,
    rxDescIds: BigInt(Rxdid.FLEX_SPLITQ_M | BaseRxdid.BASE_M),
  });
  const [vport, chunks] = readList(
    messages.CreateVport,
    messages.QueueRegisterChunk,
    await mailbox.request(Op.CREATE_VPORT, request),
  );
  for (const [name, value] of Object.entries(wanted)) {
    const granted = vport[name as keyof typeof wanted];
    if (granted !== value) throw new Error(`the device granted ${name} ${granted}, not ${value}`);
  }
  const places = chunks.map(({ type, startQueueId, qtailRegStart, qtailRegSpacing }) => [
    type,
    { start: startQueueId, tail: Number(qtailRegStart), spacing: qtailRegSpacing },
  ]);
  return {
    vportId: vport.vportId,
    mac: macFromBytes(vport.defaultMacAddr),
    tableSize: vport.rssLutSize,
    chunks: Object.fromEntries(places),
  };
}

/** A ring by its type and its number within the port. */
export type RingName = readonly [type: number, index: number];

/** The requests that concern one vport. */
export class VportClient {
  constructor(
    readonly mailbox: MailboxClient,
    readonly grant: PortGrant,
  ) {}

  idOf(type: number, index: number): number {
    return (this.grant.chunks[type]?.start ?? 0) + index;
  }

  doorbellOf(type: number, index: number): number {
    const chunk = this.grant.chunks[type];
    const doorbell = chunk && this.mailbox.bus.doorbellAt(chunk.tail + index * chunk.spacing);
    if (!doorbell) throw new Error(`the device gave no tail register for queue ${index} of type ${type}`);
    return doorbell;
  }

  /** For the operations whose request is the vport's id alone. */
  call(op: number): Promise<Uint8Array> {
    return this.mailbox.request(op, messages.VportId.encode(this.grant));
  }

  async statistics(): Promise<Uint8Array> {
    return this.mailbox.request(Op.GET_STATS, messages.VportStats.encode(this.grant));
  }

  configureTx(infos: Partial<Values<typeof messages.TxQueueInfo>>[]): Promise<void> {
    return this.#sendList(
      Op.CONFIG_TX_QUEUES,
      messages.ConfigTxQueues,
      infos.map((info) => messages.TxQueueInfo.encode(info)),
    );
  }

  configureRx(infos: Partial<Values<typeof messages.RxQueueInfo>>[]): Promise<void> {
    return this.#sendList(
      Op.CONFIG_RX_QUEUES,
      messages.ConfigRxQueues,
      infos.map((info) => messages.RxQueueInfo.encode(info)),
    );
  }

  switchRings(op: number, rings: readonly RingName[]): Promise<void> {
    const chunks = rings.map(([type, index]) =>
      messages.QueueChunk.encode({ type, startQueueId: this.idOf(type, index), numQueues: 1 }),
    );
    return this.#sendList(op, messages.QueueSelection, chunks);
  }

  mapVectors(queues: number, firstVector: number): Promise<void> {
    const maps = Array.from({ length: queues }, (_, index) =>
      messages.QueueVector.encode({
        queueType: QueueType.RX,
        queueId: this.idOf(QueueType.RX, index),
        vectorId: firstVector + index,
        itrIdx: RX_INTERVAL,
      }),
    );
    return this.#sendList(Op.MAP_QUEUE_VECTOR, messages.QueueVectorMaps, maps);
  }

  async setRss({ key, table, types }: PortSettings["rss"]): Promise<void> {
    const { vportId, tableSize } = this.grant;
    const padded = new Uint8Array(Idpf.RSS_KEY_LEN);
    padded.set(key);
    await this.mailbox.request(
      Op.SET_RSS_KEY,
      join([messages.RssKey.encode({ vportId, count: padded.length }), padded]),
    );
    const entries = Array.from({ length: tableSize }, (_, at) =>
      messages.Word.encode({ value: table[at % table.length] }),
    );
    await this.#sendList(Op.SET_RSS_LUT, messages.RssTable, entries);
    const ptypeGroups = hashTypeMask(types.flatMap((type) => HASH_TYPES[type]));
    await this.mailbox.request(Op.SET_RSS_HASH, messages.RssHash.encode({ vportId, ptypeGroups }));
  }

  async setPromiscuous(isOn: boolean): Promise<void> {
    const flags = isOn ? Virtchnl.UNICAST_PROMISC | Virtchnl.MULTICAST_PROMISC : 0;
    await this.mailbox.request(Op.CONFIG_PROMISCUOUS_MODE, messages.Promiscuous.encode({ ...this.grant, flags }));
  }

  async setLoopback(isOn: boolean): Promise<void> {
    await this.mailbox.request(Op.LOOPBACK, messages.Loopback.encode({ ...this.grant, enable: Number(isOn) }));
  }

  /** Sends a request for each offload that differs from what it `was`. */
  async setVlan(wanted: PortSettings["vlan"], was = { strip: false, insert: false }): Promise<void> {
    const setting = messages.VlanSetting.encode({ ...this.grant, outerEthertype: Virtchnl.VLAN_ETHERTYPE_8100 });
    if (wanted.strip !== was.strip) {
      await this.mailbox.request(wanted.strip ? Op.ENABLE_VLAN_STRIPPING : Op.DISABLE_VLAN_STRIPPING, setting);
    }
    if (wanted.insert !== was.insert) {
      await this.mailbox.request(wanted.insert ? Op.ENABLE_VLAN_INSERTION : Op.DISABLE_VLAN_INSERTION, setting);
    }
  }

  changeMacs(op: number, macs: readonly Mac[]): Promise<void> {
    const entries = macs.map((mac) =>
      messages.MacEntry.encode({ addr: macToBytes(mac), type: Virtchnl.MAC_ADDR_EXTRA }),
    );
    return this.#sendList(op, messages.MacList, entries);
  }

  async #sendList(
    op: number,
    header: { encode(values: { vportId: number; count: number }): Uint8Array },
    elements: Uint8Array[],
  ): Promise<void> {
    const { vportId } = this.grant;
    for (const message of splitList((count) => header.encode({ vportId, count }), elements))
      await this.mailbox.request(op, message);
  }
}
