/** The one typed rule. ethtool's words, tc's words, the object form and the mailbox each build it directly. */
import { Action, Trait } from "../abi/records/steering.js";
import { allBitsOf, type Condition, FIELDS, type FieldName } from "./fields.js";
import { FLOW_TYPES, type FlowType, type Match } from "./match.js";

export interface Rule {
  readonly match: Match;
  /** Of the records' Action. */
  readonly action: number;
  /** Its place in its table. Without one, the table chooses. */
  readonly loc?: number;
  /** How it is listed and saved: a line that reads as the same rule, without its place and function. */
  readonly text: string;
  /** tc's `prio` and `handle`, which only a filter has. */
  readonly priority?: number;
  readonly handle?: number;
}

/** In ethtool's `user-def`, the offset lies above the two bytes to match. */
export const FLEX_BITS = 16n;
const HEX = 16;

/** The fields that a flow type has, by ethtool's keywords. */
export function keywordsOf(flowType: FlowType): Record<string, FieldName> {
  const tag = { "vlan-etype": "tpid", vlan: "tci" } as const;
  if (flowType === "ether") return { src: "sourceMac", dst: "destinationMac", proto: "etherType", ...tag };
  return {
    ...(FLOW_TYPES[flowType] & Trait.IPV4
      ? { "src-ip": "source4", "dst-ip": "destination4", tos: "tos" }
      : { "src-ip": "source6", "dst-ip": "destination6", tclass: "tos" }),
    ...(flowType.startsWith("ip") ? { l4proto: "protocol" } : {}),
    "src-port": "sourcePort",
    "dst-port": "destinationPort",
    ...tag,
    "user-def": "flex",
    "dst-mac": "destinationMac",
  };
}

function keywordOf({ flowType }: Match, name: FieldName): string {
  return Object.entries(keywordsOf(flowType)).find(([, other]) => other === name)?.[0] ?? name;
}

/** The fields that a flow rule looks at, which Intel calls its input set. */
export function describeInputSet(match: Match): string {
  const describe = (name: FieldName): string =>
    keywordOf(match, name) + (name === "flex" ? ` at offset ${match.flexOffset}` : "");
  return [...match.conditions.keys()].map(describe).sort().join(", ") || "no field";
}

function describeCondition(match: Match, name: FieldName, { value, mask }: Condition): string {
  const field = FIELDS[name];
  const shown =
    name === "flex" ? `0x${((BigInt(match.flexOffset) << FLEX_BITS) | value).toString(HEX)}` : field.format(value);
  const ignored = allBitsOf(field) ^ mask;
  return `${keywordOf(match, name)} ${shown}${ignored ? ` m ${field.format(ignored)}` : ""}`;
}

/** A flow rule is listed in ethtool's words. `spelled` has its conditions as a user wrote them, if one did. */
export function flowRule(
  match: Match,
  action: number,
  loc: number | undefined,
  spelled = [...match.conditions].map(([name, condition]) => describeCondition(match, name, condition)),
): Rule {
  const queue = action === Action.DROP ? -1 : action - Action.QUEUE;
  return { match, action, loc, text: [`flow-type ${match.flowType}`, ...spelled, `action ${queue}`].join(" ") };
}
