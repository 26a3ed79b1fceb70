/** A flow rule as an object. It is put into ethtool's words, so that both forms have one meaning. */
import * as z from "zod";
import { Limit } from "../abi/records/limits.js";
import { integer, validate } from "../engine/validation.js";
import { keywordsOf } from "./ethtool.js";
import { AdminLimit } from "./limits.js";
import { type FieldName, FLOW_TYPE_NAMES, type FlowType } from "./match.js";
import { etherTypeSchema, vfSchema } from "./schema.js";

/** As in ethtool, the bits set in `ignore` are not compared. */
export type Masked<T> = T | { value: T; ignore: T };

/** A field that is left out matches anything. */
export interface FlowRule {
  flowType: FlowType;
  srcIp?: Masked<string>;
  dstIp?: Masked<string>;
  srcPort?: Masked<number>;
  dstPort?: Masked<number>;
  /** IPv6's traffic class too. */
  tos?: Masked<number>;
  /** For "ip4" and "ip6". */
  protocol?: Masked<number>;
  dstMac?: Masked<string>;
  /** For "ether". */
  srcMac?: Masked<string>;
  etherType?: Masked<number>;
  /** The first tag's priority and id, and its TPID. */
  vlan?: Masked<number>;
  tpid?: Masked<number>;
  /** Two bytes of the payload, at an even offset up to 62. */
  flex?: { offset: number; value: number; ignore?: number };
  /** An Rx queue. */
  action: number | "drop";
  /** The lowest wins. Default: after the others. */
  loc?: number;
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

const FLEX_VALUES = 0x10000;

function masked<T>(value: z.ZodType<T>): z.ZodOptional<z.ZodType<Masked<T>>> {
  return z.union([value, z.strictObject({ value, ignore: value })]).optional() as z.ZodOptional<z.ZodType<Masked<T>>>;
}

const address = masked(z.string().regex(/^\S+$/, { error: "must be an address" }));
const number = masked(etherTypeSchema);

const flowRuleSchema: z.ZodType<FlowRule> = z.strictObject({
  flowType: z.enum(FLOW_TYPE_NAMES),
  srcIp: address,
  dstIp: address,
  srcPort: number,
  dstPort: number,
  tos: number,
  protocol: number,
  dstMac: address,
  srcMac: address,
  etherType: number,
  vlan: number,
  tpid: number,
  flex: z
    .strictObject({ offset: integer(0, 0xffff), value: etherTypeSchema, ignore: etherTypeSchema.optional() })
    .optional(),
  action: z.union([z.literal("drop"), integer(0, Limit.QUEUES - 1)], { error: 'must be a queue or "drop"' }),
  loc: integer(0, AdminLimit.FLOW_RULES - 1).optional(),
  vf: vfSchema.optional(),
});

function wordsOf(given: Masked<string | number> | NonNullable<FlowRule["flex"]>): string {
  if (typeof given !== "object") return String(given);
  const value = "offset" in given ? `0x${(given.offset * FLEX_VALUES + given.value).toString(16)}` : given.value;
  return given.ignore === undefined ? String(value) : `${value} m ${given.ignore}`;
}

/** Text is passed through. */
export function ruleText(given: string | FlowRule): string {
  if (typeof given === "string") return given;
  const rule = validate(flowRuleSchema, given, "rule");
  const keywords = Object.entries(keywordsOf(rule.flowType));
  const words = rule.vf === undefined ? [] : [`ethtool -N vf${rule.vf}`];
  words.push(`flow-type ${rule.flowType}`);
  for (const [key, fields] of Object.entries<readonly FieldName[]>(FIELDS_OF)) {
    const value = rule[key as keyof typeof FIELDS_OF];
    if (value === undefined) continue;
    const keyword = keywords.find(([, field]) => fields.includes(field))?.[0];
    if (!keyword) throw new RangeError(`rule.${key}: flow type ${rule.flowType} has no such field`);
    words.push(keyword, wordsOf(value));
  }
  words.push(`action ${rule.action === "drop" ? -1 : rule.action}`);
  if (rule.loc !== undefined) words.push(`loc ${rule.loc}`);
  return words.join(" ");
}
