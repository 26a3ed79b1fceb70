/** A flow rule as an object. */
import * as z from "zod";
import { Limit } from "../abi/records/limits.js";
import { Action } from "../abi/records/steering.js";
import { integer, validate } from "../engine/validation.js";
import { allBitsOf, type Condition, FIELDS, type Field, type FieldName, parseCondition } from "./fields.js";
import { AdminLimit } from "./limits.js";
import { FLOW_TYPE_NAMES, type FlowType, MAX_FLEX_OFFSET, Match } from "./match.js";
import type { Command } from "./request.js";
import { flowRule, keywordsOf } from "./rule.js";
import { etherTypeSchema, hexOrInteger, vfSchema } from "./schema.js";
import { anyCase, RuleError } from "./text/words.js";

/** A value to compare whole, or one with a mask. As in ethtool, the bits that are set in `ignore` are not compared. */
export type Masked<T> = T | { value: T; ignore: T };

/** A flow rule as an object, with the meaning of `ethtool -N`. A field that is left out matches anything. */
export interface FlowRule {
  /** The kind of frame, which decides what fields the rule can have. */
  flowType: FlowType;
  /** The source address, or a prefix such as "10.1.0.0/16". */
  srcIp?: Masked<string>;
  /** The destination address or prefix. */
  dstIp?: Masked<string>;
  /** The source port. */
  srcPort?: Masked<number>;
  /** The destination port. */
  dstPort?: Masked<number>;
  /** IPv4's type of service, or IPv6's traffic class. */
  tos?: Masked<number>;
  /** The IP protocol number, for "ip4" and "ip6". */
  protocol?: Masked<number>;
  /** The destination MAC address. */
  dstMac?: Masked<string>;
  /** The source MAC address, for "ether". */
  srcMac?: Masked<string>;
  /** The EtherType behind the VLAN tags, for "ether". */
  etherType?: Masked<number>;
  /** The first tag's priority and id: its whole TCI. */
  vlan?: Masked<number>;
  /** The first tag's TPID. */
  tpid?: Masked<number>;
  /** Two bytes of the payload, at an even offset up to 62. */
  flex?: { offset: number; value: number; ignore?: number };
  /** The Rx queue that gets the frames, or "drop". */
  action: number | "drop";
  /** Its location, from 0 to 16383. The lowest that matches wins. Default: after the others. */
  loc?: number;
  /** The VF whose rule it is. Default: the function that it is applied to. */
  vf?: number;
}

const FIELDS_OF = {
  srcIp: ["source4", "source6"],
  dstIp: ["destination4", "destination6"],
  srcPort: ["sourcePort"],
  dstPort: ["destinationPort"],
  tos: ["tos"],
  protocol: ["protocol"],
  dstMac: ["destinationMac"],
  srcMac: ["sourceMac"],
  etherType: ["etherType"],
  vlan: ["tci"],
  tpid: ["tpid"],
  flex: ["flex"],
} as const satisfies Record<string, readonly FieldName[]>;

function masked<T>(value: z.ZodType<T>): z.ZodOptional<z.ZodType<Masked<T>>> {
  return z.union([value, z.strictObject({ value, ignore: value })]).optional() as z.ZodOptional<z.ZodType<Masked<T>>>;
}

const NO_ACTION = `must be a queue from 0 to ${Limit.QUEUES - 1} or "drop"`;
const address = masked(z.string({ error: "must be an address, as a string" }).trim());
const byte = masked(hexOrInteger(0xff));
const twoBytes = masked(etherTypeSchema);
const flexOffset = integer(0, MAX_FLEX_OFFSET).multipleOf(2, { error: "must be even" });

const flowRuleSchema: z.ZodType<FlowRule> = z.strictObject(
  {
    flowType: z.preprocess((name) => (typeof name === "string" ? anyCase(name.trim()) : name), z.enum(FLOW_TYPE_NAMES)),
    srcIp: address,
    dstIp: address,
    srcPort: twoBytes,
    dstPort: twoBytes,
    tos: byte,
    protocol: byte,
    dstMac: address,
    srcMac: address,
    etherType: twoBytes,
    vlan: twoBytes,
    tpid: twoBytes,
    flex: z.strictObject({ offset: flexOffset, value: etherTypeSchema, ignore: etherTypeSchema.optional() }).optional(),
    action: z.union([z.literal("drop"), integer(0, Limit.QUEUES - 1, NO_ACTION)], { error: NO_ACTION }),
    loc: integer(0, AdminLimit.FLOW_RULES - 1).optional(),
    vf: vfSchema.optional(),
  },
  { error: ({ code }) => (code === "invalid_type" ? "must be a line of text or a flow rule object" : undefined) },
);

type Given = string | number | { value: string | number; ignore?: string | number };

function conditionOf(field: Field, given: Given, path: string): Condition {
  const refuse = (part: string): never => {
    throw new RuleError(`${path}${part}: must be ${part ? field.expected.replace(/ or \S+$/, "") : field.expected}`);
  };
  const bitsOf = (value: string | number, part: string): bigint =>
    typeof value === "number" ? BigInt(value) : (field.parse(value) ?? refuse(part));
  if (typeof given === "string") return parseCondition(field, given) ?? refuse("");
  const { value, ignore = 0 } = typeof given === "number" ? { value: given } : given;
  return { value: bitsOf(value, ".value"), mask: allBitsOf(field) & ~bitsOf(ignore, ".ignore") };
}

export function readObject(given: FlowRule): Extract<Command, { kind: "addRule" }> {
  const { flowType, action, loc, vf, ...fields } = validate(flowRuleSchema, given, "rule");
  const offered = Object.values(keywordsOf(flowType));
  const conditions = new Map<FieldName, Condition>();
  for (const [key, names] of Object.entries<readonly FieldName[]>(FIELDS_OF)) {
    const value = fields[key as keyof typeof FIELDS_OF];
    if (value === undefined) continue;
    const name = names.find((candidate) => offered.includes(candidate));
    if (!name) throw new RangeError(`rule.${key}: flow type ${flowType} has no such field`);
    conditions.set(name, conditionOf(FIELDS[name], value, `rule.${key}`));
  }
  const match = new Match(flowType, conditions, fields.flex?.offset);
  const rule = flowRule(match, action === "drop" ? Action.DROP : Action.QUEUE + action, loc);
  return { kind: "addRule", rule, target: vf };
}
