/** What a rule matches: a flow type and conditions on its fields, held as a value and a mask over the flow key. */
import { FlowKey, Trait } from "../abi/records/steering.js";
import { toBigEndian } from "./addresses.js";
import { allBitsOf, type Condition, FIELDS, type Field, type FieldName } from "./fields.js";

/** The kind of frame that a flow rule is for, by ethtool's name. "ether" is every frame. */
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

export const EtherType = { IPV4: 0x0800, IPV6: 0x86dd } as const;
export const IpProtocol = { icmp: 1, tcp: 6, udp: 17, icmpv6: 58, sctp: 132 } as const;

/** Flex bytes lie within the payload's first 64, as on Intel's cards. */
export const MAX_FLEX_OFFSET = 62;

/** What each trait says about a field. */
const IMPLIED: readonly (readonly [trait: number, name: FieldName, value: number])[] = [
  [Trait.IPV4, "etherType", EtherType.IPV4],
  [Trait.IPV6, "etherType", EtherType.IPV6],
  [Trait.TCP, "protocol", IpProtocol.tcp],
  [Trait.UDP, "protocol", IpProtocol.udp],
  [Trait.SCTP, "protocol", IpProtocol.sctp],
];

function addBits(key: Uint8Array, offset: number, bytes: readonly number[]): void {
  for (const [at, bits] of bytes.entries()) key[offset + at] = (key[offset + at] ?? 0) | bits;
}

export class Match {
  readonly flowType: FlowType;
  /** Where in the payload the field "flex" lies. */
  readonly flexOffset: number;
  /** In the order in which they were given. */
  readonly conditions = new Map<FieldName, Condition>();
  readonly value = new Uint8Array(FlowKey.BYTES);
  /** A set bit is compared. */
  readonly mask = new Uint8Array(FlowKey.BYTES);
  /** Equal for rules that one lookup can try together. */
  readonly shape: string;

  /** A field of which no bit is compared is a wildcard. */
  constructor(flowType: FlowType, conditions: Iterable<readonly [FieldName, Condition]>, flexOffset = 0) {
    this.flowType = flowType;
    this.#require(FlowKey.TRAITS, Trait.ANY | FLOW_TYPES[flowType]);
    for (const [name, condition] of conditions) if (condition.mask !== 0n) this.#add(name, condition);
    this.flexOffset = this.conditions.has("flex") ? flexOffset : 0;
    this.shape = String.fromCharCode(this.flexOffset, ...this.mask);
  }

  get traits(): number {
    return this.mask[FlowKey.TRAITS] ?? 0;
  }

  /** Whether it looks at the same fields as another. */
  hasFieldsOf({ conditions, flexOffset }: Match): boolean {
    const isSameCount = conditions.size === this.conditions.size;
    return (
      isSameCount && flexOffset === this.flexOffset && [...conditions.keys()].every((name) => this.conditions.has(name))
    );
  }

  /** Equal for rules that match the same frames. */
  get identity(): string {
    return this.shape + String.fromCharCode(...this.value);
  }

  /** Its conditions, and those that its flow type implies, by which it can be compared with one of another type. */
  allConditions(): Map<FieldName, Condition> {
    const all = new Map(this.conditions);
    for (const [trait, name, value] of IMPLIED) {
      if (this.traits & trait) all.set(name, { value: BigInt(value), mask: allBitsOf(FIELDS[name]) });
    }
    return all;
  }

  #add(name: FieldName, condition: Condition): void {
    const { offset, bytes, presence }: Field = FIELDS[name];
    addBits(this.mask, offset, toBigEndian(condition.mask, bytes));
    addBits(this.value, offset, toBigEndian(condition.value & condition.mask, bytes));
    if (presence) this.#require(...presence);
    this.conditions.set(name, condition);
  }

  #require(offset: number, bits: number): void {
    for (const key of [this.value, this.mask]) addBits(key, offset, [bits]);
  }
}
