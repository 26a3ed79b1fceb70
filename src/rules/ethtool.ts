/** The words of `ethtool -N`. */

import { Ptype, Transport } from "../abi/packet-types.js";
import { Limit } from "../abi/records/limits.js";
import { Action, Trait } from "../abi/records/steering.js";
import { HashField } from "../abi/records/vport.js";
import { AdminLimit } from "./limits.js";
import {
  allBitsOf,
  FIELDS,
  type Field,
  type FieldName,
  FLOW_TYPE_NAMES,
  FLOW_TYPES,
  type FlowType,
  Match,
  type ParsedRule,
} from "./match.js";
import { parseNumber, type Words } from "./words.js";

/** In an action, the bits from here up hold the VF's number plus one. */
const VF_SHIFT = 32n;
const FLEX_BITS = 16n;
const MAX_FLEX_OFFSET = 62n;

const USER_DEF = {
  bytes: 8,
  expected: `0xOOOOVVVV: an even offset up to ${MAX_FLEX_OFFSET}, then the two bytes to match`,
  parse: parseNumber,
};

/** Which field each of ethtool's keywords means for a flow type. */
export function keywordsOf(flowType: FlowType): Record<string, FieldName> {
  const traits = FLOW_TYPES[flowType];
  const tag = { "vlan-etype": "tpid", vlan: "tci" } as const;
  if (flowType === "ether") return { src: "sourceMac", dst: "destinationMac", proto: "etherType", ...tag };
  return {
    ...(traits & Trait.IPV4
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

/** A mask follows as `m MASK` or `KEYWORD-mask MASK`, and its set bits are the ones to ignore. */
function readMasked(words: Words, keyword: string, field: Omit<Field, "offset">): [value: bigint, compared: bigint] {
  const value = words.take(field.expected, field.parse);
  const hasMask = words.accept("m") || words.accept(`${keyword}-mask`);
  const ignored = hasMask ? words.take(`the bits to ignore, as ${field.expected}`, field.parse) : 0n;
  return [value, allBitsOf(field) & ~ignored];
}

function readFlex(words: Words, match: Match): void {
  const start = words.position;
  const [value, compared] = readMasked(words, "user-def", USER_DEF);
  const [offset, flexBits] = [value >> FLEX_BITS, allBitsOf(FIELDS.flex)];
  if (offset > MAX_FLEX_OFFSET || offset % 2n !== 0n) words.fail(USER_DEF.expected, start);
  if (compared === 0n) return;
  if ((~compared >> FLEX_BITS) & flexBits) words.fail("a mask that leaves the offset whole", words.position - 1);
  match.set("flex", value & flexBits, compared & flexBits);
  if (match.fields.has("flex")) match.flexOffset = Number(offset);
}

function parseAction(word: string): { action: number; vf?: number } | undefined {
  if (word === "-1") return { action: Action.DROP };
  const cookie = parseNumber(word);
  if (cookie === undefined) return undefined;
  const [vf, queue] = [Number(cookie >> VF_SHIFT) - 1, Number(BigInt.asUintN(Number(VF_SHIFT), cookie))];
  if (queue >= Limit.QUEUES || vf >= AdminLimit.VFS) return undefined;
  return { action: Action.QUEUE + queue, vf: vf < 0 ? undefined : vf };
}

export function readLoc(words: Words): number {
  return words.number("a location", AdminLimit.FLOW_RULES - 1);
}

/** Reads what follows `flow-type`. As in ethtool, a rule without an action goes to queue 0. */
export function readFlowRule(words: Words): { rule: ParsedRule; vf: number | undefined } {
  const match = new Match(words.choose(FLOW_TYPE_NAMES));
  const text = [`flow-type ${match.flowType}`];
  let action: number = Action.QUEUE;
  let vf: number | undefined;
  let loc: number | undefined;
  let style: string | undefined;
  const aim = (wanted: string, read: () => void) => (): void => {
    if (style && style !== wanted) words.fail("either action, or vf and queue", words.position - 1);
    style = wanted;
    read();
  };
  const fieldReaders = Object.entries(keywordsOf(match.flowType)).map(([keyword, name]) => [
    keyword,
    (): void => {
      const start = words.position - 1;
      if (name === "flex") readFlex(words, match);
      else match.set(name, ...readMasked(words, keyword, FIELDS[name]));
      text.push(words.slice(start));
    },
  ]);
  words.readOptions({
    ...Object.fromEntries(fieldReaders),
    action: aim("action", () => {
      ({ action, vf } = words.take(`a queue from 0 to ${Limit.QUEUES - 1}, or -1 to drop`, parseAction));
    }),
    vf: aim("parts", () => {
      vf = words.number("a VF", AdminLimit.VFS - 1);
    }),
    queue: aim("parts", () => {
      action = Action.QUEUE + words.number("a queue", Limit.QUEUES - 1);
    }),
    loc: () => {
      loc = readLoc(words);
    },
  });
  text.push(`action ${action === Action.DROP ? -1 : action - Action.QUEUE}`);
  return { rule: { match, action, loc, text: text.join(" ") }, vf };
}

const HASHED_TYPES = {
  tcp4: Ptype.IPV4 + Transport.TCP,
  udp4: Ptype.IPV4 + Transport.UDP,
  sctp4: Ptype.IPV4 + Transport.SCTP,
  tcp6: Ptype.IPV6 + Transport.TCP,
  udp6: Ptype.IPV6 + Transport.UDP,
  sctp6: Ptype.IPV6 + Transport.SCTP,
} as const;

const HASH_LETTERS: Readonly<Record<string, number>> = {
  s: HashField.SOURCE,
  d: HashField.DESTINATION,
  f: HashField.SOURCE_PORT,
  n: HashField.DESTINATION_PORT,
};

export interface HashChoice {
  readonly ptype: number;
  /** Of HashField. */
  readonly fields: number;
  readonly text: string;
}

/** Reads what follows `rx-flow-hash`. */
export function readHashChoice(words: Words): HashChoice {
  const start = words.position - 1;
  const ptype = HASHED_TYPES[words.choose(Object.keys(HASHED_TYPES) as (keyof typeof HASHED_TYPES)[])];
  const fields = words.take("some of the letters s, d (addresses), f and n (ports)", (word) =>
    /^[sdfn]+$/.test(word) ? [...word].reduce((all, letter) => all | (HASH_LETTERS[letter] ?? 0), 0) : undefined,
  );
  return { ptype, fields, text: words.slice(start) };
}
