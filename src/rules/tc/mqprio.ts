/** The words of tc's mqprio, which divides a function's queues into traffic classes. */

import { Limit } from "../../abi/records/limits.js";
import { ClassLimit } from "../../abi/records/steering.js";
import { BYTE_BITS } from "../../engine/units.js";
import { AdminLimit } from "../limits.js";
import { anyCase, type Words } from "../text/words.js";

export interface TrafficClass {
  readonly firstQueue: number;
  readonly queues: number;
  /** In Mbit/s; 0 is no limit. */
  readonly maxRate: number;
}

export interface TrafficClasses {
  readonly list: readonly TrafficClass[];
  /** Each priority's class; those left out are in class 0. */
  readonly byPriority: readonly number[];
  readonly text: string;
}

/** Values that follow a keyword, and the position of the first. */
interface List<T> {
  readonly start: number;
  readonly values: readonly T[];
}

const MEGA = 1e6;
const MEGABITS: Readonly<Record<string, number>> = {
  "": 1 / MEGA,
  k: 1e-3,
  m: 1,
  g: 1e3,
  ki: 2 ** 10 / MEGA,
  mi: 2 ** 20 / MEGA,
  gi: 2 ** 30 / MEGA,
};

/** As in tc, "bps" is bytes a second. */
function parseRate(word: string): number | undefined {
  const [, amount, prefix = "", unit] = /^(\d+(?:\.\d+)?)(?:([kmg]i?)?(bit|bps))?$/.exec(word.toLowerCase()) ?? [];
  const megabits = Number(amount) * (MEGABITS[prefix] ?? 0) * (unit === "bps" ? BYTE_BITS : 1);
  return megabits === 0 || (megabits >= 1 && megabits <= AdminLimit.LINK_MEGABITS) ? megabits : undefined;
}

/** A list ends at the next keyword, because `num_tc` may come after it. */
function readList<T>(words: Words, most: number, read: () => T): List<T> {
  const start = words.position;
  const values: T[] = [];
  do values.push(read());
  while (/^\d/.test(words.next) && values.length < most);
  return { start, values };
}

function readRates(words: Words): List<number> {
  const rates = readList(words, ClassLimit.CLASSES, () => words.take("a rate from 1Mbit to 100Gbit, or 0", parseRate));
  if (rates.values.reduce((total, rate) => total + rate) > AdminLimit.LINK_MEGABITS) {
    words.fail("rates that add up to the link's 100Gbit at most", words.position - 1);
  }
  return rates;
}

function readRanges(words: Words): List<Omit<TrafficClass, "maxRate">> {
  let free = 0;
  return readList(words, ClassLimit.CLASSES, () =>
    words.take(`COUNT@OFFSET, from queue ${free} on and within ${Limit.QUEUES} queues`, (word) => {
      const [queues = 0, firstQueue = 0] = /^\d+@\d+$/.test(word) ? word.split("@").map(Number) : [];
      if (queues === 0 || firstQueue < free || firstQueue + queues > Limit.QUEUES) return undefined;
      free = firstQueue + queues;
      return { firstQueue, queues };
    }),
  );
}

/** Reads `mqprio` and what follows it. */
export function readClasses(words: Words): TrafficClasses {
  const start = words.position;
  const none = { start, values: [] };
  let count = 0;
  let ranges: ReturnType<typeof readRanges> = none;
  const lists: Record<"map" | "min" | "max", List<number>> = { map: none, min: none, max: none };
  words.choose(["mqprio"]);
  words.readOptions({
    num_tc: () => {
      count = words.number("a number of classes", ClassLimit.CLASSES, 1);
    },
    map: () => {
      lists.map = readList(words, ClassLimit.PRIORITIES, () => words.number("a class", ClassLimit.CLASSES - 1));
    },
    queues: () => {
      ranges = readRanges(words);
    },
    hw: () => words.choose(["1"]),
    mode: () => words.choose(["channel", "dcb"], anyCase),
    shaper: () => words.choose(["bw_rlimit", "dcb"], anyCase),
    min_rate: () => {
      lists.min = readRates(words);
    },
    max_rate: () => {
      lists.max = readRates(words);
    },
  });
  const { map, min, max } = lists;
  const refuse = <T>({ start, values }: List<T>, isWrong: (value: T, at: number) => boolean, wanted: string): void => {
    if (values.some(isWrong)) words.fail(wanted, start + values.findIndex(isWrong));
  };
  if (count === 0) words.fail("num_tc");
  if (ranges === none) words.fail("queues");
  if (ranges.values.length < count) words.fail("COUNT@OFFSET for each class", ranges.start + ranges.values.length);
  for (const each of [ranges, min, max])
    refuse<unknown>(each, (_, at) => at >= count, `${count} values, as num_tc says`);
  refuse(map, (index) => index >= count, `a class from 0 to ${count - 1}`);
  refuse(min, (rate, at) => rate > (max.values[at] || rate), "a minimum no higher than the class's maximum");
  const list = ranges.values.map((range, at) => ({ ...range, maxRate: max.values[at] ?? 0 }));
  return { list, byPriority: map.values, text: words.slice(start) };
}
