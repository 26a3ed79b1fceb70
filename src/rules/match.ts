/** What a flow rule matches: a value and a mask over the flow key. */
import { macToBytes } from "../abi/mac.js";
import { FlowKey, Trait } from "../abi/records/steering.js";
import { parseNumber, tryMac } from "./words.js";

const BYTE_BITS = 8;
const IPV6_GROUPS = 8;

export type FlowType = "ether" | `${"ip" | "tcp" | "udp" | "sctp"}${4 | 6}`;

export const FLOW_TYPES: Readonly<Record<FlowType, number>> = {
  ether: 0,
  ip4: Trait.IPV4,
  tcp4: Trait.IPV4 | Trait.TCP,
  udp4: Trait.IPV4 | Trait.UDP,
  sctp4: Trait.IPV4 | Trait.SCTP,
  ip6: Trait.IPV6,
  tcp6: Trait.IPV6 | Trait.TCP,
  udp6: Trait.IPV6 | Trait.UDP,
  sctp6: Trait.IPV6 | Trait.SCTP,
};

export const FLOW_TYPE_NAMES = Object.keys(FLOW_TYPES) as FlowType[];

export interface Field {
  readonly offset: number;
  readonly bytes: number;
  /** What a user is to write. */
  readonly expected: string;
  readonly parse: (word: string) => bigint | undefined;
  /** The byte of the key, and the bits in it, that say whether a frame has this field. */
  readonly presence?: readonly [offset: number, bits: number];
}

export function fromBigEndian(digits: Iterable<number>, bits = BYTE_BITS): bigint {
  return [...digits].reduce((value, digit) => (value << BigInt(bits)) | BigInt(digit), 0n);
}

export function allBitsOf({ bytes }: Pick<Field, "bytes">): bigint {
  return (1n << BigInt(bytes * BYTE_BITS)) - 1n;
}

function parseIpv4(word: string): bigint | undefined {
  const parts = word.split(".");
  const isValid = parts.length === 4 && parts.every((part) => /^(0|[1-9]\d{0,2})$/.test(part) && Number(part) <= 0xff);
  return isValid ? fromBigEndian(parts.map(Number)) : undefined;
}

function parseIpv6(word: string): bigint | undefined {
  const tailStart = word.lastIndexOf(":") + 1;
  const tail = parseIpv4(word.slice(tailStart));
  const halves = (tail === undefined ? word : `${word.slice(0, tailStart)}0:0`).split("::");
  const [before = [], after] = halves.map((half) => (half === "" ? [] : half.split(":")));
  const missing = IPV6_GROUPS - before.length - (after?.length ?? 0);
  if (halves.length > 2 || (after ? missing < 1 : missing !== 0)) return undefined;
  const groups = [...before, ...Array<string>(missing).fill("0"), ...(after ?? [])];
  if (!groups.every((group) => /^[\da-f]{1,4}$/i.test(group))) return undefined;
  const values = groups.map((group) => Number.parseInt(group, 16));
  return fromBigEndian(values, 2 * BYTE_BITS) | (tail ?? 0n);
}

function parseMacField(word: string): bigint | undefined {
  const mac = tryMac(word);
  return mac === undefined ? undefined : fromBigEndian(macToBytes(mac));
}

function numeric(offset: number, bytes: number, what: string, presence?: Field["presence"]): Field {
  const most = allBitsOf({ bytes });
  const parse = (word: string): bigint | undefined => {
    const value = parseNumber(word);
    return value !== undefined && value <= most ? value : undefined;
  };
  return { offset, bytes, expected: `${what} from 0 to ${most}`, parse, presence };
}

const IPV4 = { bytes: 4, expected: "an IPv4 address such as 192.0.2.1", parse: parseIpv4 };
const IPV6 = { bytes: 16, expected: "an IPv6 address such as 2001:db8::1", parse: parseIpv6 };
const MAC = { bytes: 6, expected: "a MAC address such as 02:00:00:00:00:01", parse: parseMacField };
const HAS_PORTS = [FlowKey.TRAITS, Trait.PORTS] as const;
const IS_TAGGED = [FlowKey.IS_TAGGED, 1] as const;

export const FIELDS = {
  source4: { offset: FlowKey.SOURCE4, ...IPV4 },
  destination4: { offset: FlowKey.DESTINATION4, ...IPV4 },
  source6: { offset: FlowKey.SOURCE6, ...IPV6 },
  destination6: { offset: FlowKey.DESTINATION6, ...IPV6 },
  sourceMac: { offset: FlowKey.SOURCE_MAC, ...MAC },
  destinationMac: { offset: FlowKey.DESTINATION_MAC, ...MAC },
  sourcePort: numeric(FlowKey.PORTS, 2, "a port", HAS_PORTS),
  destinationPort: numeric(FlowKey.PORTS + 2, 2, "a port", HAS_PORTS),
  tos: numeric(FlowKey.TOS, 1, "a number"),
  protocol: numeric(FlowKey.PROTOCOL, 1, "a protocol number"),
  etherType: numeric(FlowKey.ETHER_TYPE, 2, "an EtherType"),
  tpid: numeric(FlowKey.TAG, 2, "a TPID", IS_TAGGED),
  tci: numeric(FlowKey.TAG + 2, 2, "a tag's priority and id", IS_TAGGED),
  flex: numeric(FlowKey.FLEX, 2, "a number", [FlowKey.TRAITS, Trait.FLEX]),
  tunnelId: numeric(FlowKey.TUNNEL_ID, 3, "a tunnel id", [FlowKey.IS_TUNNELLED, 1]),
} as const satisfies Record<string, Field>;

export type FieldName = keyof typeof FIELDS;

export class Match {
  readonly value = new Uint8Array(FlowKey.BYTES);
  /** A set bit is compared. */
  readonly mask = new Uint8Array(FlowKey.BYTES);
  readonly fields = new Set<FieldName>();
  flexOffset = 0;

  constructor(readonly flowType: FlowType) {
    this.#require(FlowKey.TRAITS, Trait.ANY | FLOW_TYPES[flowType]);
  }

  get traits(): number {
    return this.mask[FlowKey.TRAITS] ?? 0;
  }

  /** The fields that it looks at. All rules of a flow type must agree on them. */
  get inputSet(): string {
    const names = [...this.fields].map((name) => (name === "flex" ? `flex bytes at ${this.flexOffset}` : name));
    return names.sort().join(", ") || "no field";
  }

  /** Equal for rules that one lookup can try together. */
  get shape(): string {
    return String.fromCharCode(this.flexOffset, ...this.mask);
  }

  /** Equal for rules that match the same frames. */
  get identity(): string {
    return this.shape + String.fromCharCode(...this.value);
  }

  /** A field of which no bit is compared is a wildcard. */
  set(name: FieldName, value: bigint, compared: bigint): void {
    if (compared === 0n) return;
    const { offset, bytes, presence }: Field = FIELDS[name];
    for (let at = 0; at < bytes; at++) {
      const shift = BigInt((bytes - 1 - at) * BYTE_BITS);
      this.mask[offset + at] = Number(BigInt.asUintN(BYTE_BITS, compared >> shift));
      this.value[offset + at] = Number(BigInt.asUintN(BYTE_BITS, (value & compared) >> shift));
    }
    if (presence) this.#require(...presence);
    this.fields.add(name);
  }

  #require(offset: number, bits: number): void {
    for (const bytes of [this.value, this.mask]) bytes[offset] = (bytes[offset] ?? 0) | bits;
  }
}

/** A flow rule or class filter that has been read. */
export interface ParsedRule {
  readonly match: Match;
  /** Of the records' Action. */
  readonly action: number;
  readonly loc: number | undefined;
  /** Text that reads as the same rule, without its `loc` and function. */
  readonly text: string;
}
