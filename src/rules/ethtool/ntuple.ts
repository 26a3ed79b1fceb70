/** The words of `ethtool -N`: flow rules, and the fields that RSS hashes. */
import { Ptype, Transport } from "../../abi/packet-types.js";
import { Limit } from "../../abi/records/limits.js";
import { Action } from "../../abi/records/steering.js";
import { HashField } from "../../abi/records/vport.js";
import { allBitsOf, type Condition, FIELDS, type Field, type FieldName, parseCondition } from "../fields.js";
import { AdminLimit } from "../limits.js";
import { FLOW_TYPE_NAMES, MAX_FLEX_OFFSET, Match } from "../match.js";
import type { HashChoice } from "../request.js";
import { FLEX_BITS, flowRule, keywordsOf, type Rule } from "../rule.js";
import { anyCase, parseNumber, type Words } from "../text/words.js";

/** In an action, the bits from here up hold the VF's number plus one. */
const VF_SHIFT = 32n;

const USER_DEF: Field = {
  ...FIELDS.flex,
  bytes: BigUint64Array.BYTES_PER_ELEMENT,
  expected: `0xOOOOVVVV: an even offset up to ${MAX_FLEX_OFFSET}, then the two bytes to match`,
  parse: parseNumber,
};

/** ethtool's mask follows as `m MASK` or `KEYWORD-mask MASK`, and its set bits are the ones to ignore. */
function readCondition(words: Words, keyword: string, field: Field): Condition {
  if (field.isAddress && words.next.includes("/")) {
    return words.take(field.expected, (word) => parseCondition(field, word));
  }
  const value = words.take(field.expected, field.parse);
  const hasMask = words.accept("m") || words.accept(`${keyword}-mask`);
  const example = field.format(0xffn);
  const ignored = hasMask ? words.take(`the bits to ignore, such as ${example}`, field.parse) : 0n;
  return { value, mask: allBitsOf(field) & ~ignored };
}

function readFlex(words: Words): Condition & { offset: number } {
  const start = words.position;
  const { value, mask } = readCondition(words, "user-def", USER_DEF);
  const [offset, flexBits] = [value >> FLEX_BITS, allBitsOf(FIELDS.flex)];
  if (offset > MAX_FLEX_OFFSET || offset % 2n !== 0n) words.fail(USER_DEF.expected, start);
  if (mask && (~mask >> FLEX_BITS) & flexBits) words.fail("a mask that leaves the offset whole", words.position - 1);
  return { offset: Number(offset), value: value & flexBits, mask: mask & flexBits };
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
export function readFlowRule(words: Words): { rule: Rule; vf: number | undefined } {
  const flowType = words.choose(FLOW_TYPE_NAMES, anyCase);
  const conditions = new Map<FieldName, Condition>();
  const spelled: string[] = [];
  let flex: ReturnType<typeof readFlex> | undefined;
  let action: number = Action.QUEUE;
  let vf: number | undefined;
  let loc: number | undefined;
  let style: string | undefined;
  const aim = (wanted: string, read: () => void) => (): void => {
    if (style && style !== wanted) words.fail("either action, or vf and queue", words.position - 1);
    style = wanted;
    read();
  };
  const fieldReaders = Object.entries(keywordsOf(flowType)).map(([keyword, name]) => [
    keyword,
    (): void => {
      const start = words.position - 1;
      if (name === "flex") flex = readFlex(words);
      conditions.set(name, name === "flex" && flex ? flex : readCondition(words, keyword, FIELDS[name]));
      spelled.push(words.slice(start));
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
  return { rule: flowRule(new Match(flowType, conditions, flex?.offset), action, loc, spelled), vf };
}

const HASHED_TYPES: Readonly<Record<string, number>> = {
  tcp4: Ptype.IPV4 + Transport.TCP,
  udp4: Ptype.IPV4 + Transport.UDP,
  sctp4: Ptype.IPV4 + Transport.SCTP,
  tcp6: Ptype.IPV6 + Transport.TCP,
  udp6: Ptype.IPV6 + Transport.UDP,
  sctp6: Ptype.IPV6 + Transport.SCTP,
};

const HASH_LETTERS: Readonly<Record<string, number>> = {
  s: HashField.SOURCE,
  d: HashField.DESTINATION,
  f: HashField.SOURCE_PORT,
  n: HashField.DESTINATION_PORT,
};

function readHashLetters(words: Words): string {
  return words.take("some of the letters s, d (addresses), f and n (ports)", (word) => /^[sdfn]+$/.exec(word)?.[0]);
}

function hashChoice(words: Words, readLetters: (words: Words) => string): HashChoice {
  const type = anyCase(words.next);
  const ptype = words.pick(HASHED_TYPES, anyCase);
  const letters = readLetters(words);
  const fields = [...letters].reduce((all, letter) => all | (HASH_LETTERS[letter] ?? 0), 0);
  return { ptype, fields, text: `rx-flow-hash ${type} ${letters}` };
}

/** Reads the flow type and the letters that follow `rx-flow-hash`. */
export function readHashChoice(words: Words): HashChoice {
  return hashChoice(words, readHashLetters);
}

/** Reads a flow type alone, and gives what is hashed for it until somebody chooses. */
export function readUsualHash(words: Words): HashChoice {
  return hashChoice(words, () => Object.keys(HASH_LETTERS).join(""));
}
