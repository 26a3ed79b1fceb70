/** The words of tc's mqprio and flower: traffic classes, and the filters that choose one. */
import { Limit } from "../abi/records/limits.js";
import { Action, ClassLimit } from "../abi/records/steering.js";
import { RuleSubject } from "../abi/records/switch.js";
import { AdminLimit } from "./limits.js";
import { allBitsOf, FIELDS, type FieldName, type FlowType, Match, type ParsedRule } from "./match.js";
import type { Words } from "./words.js";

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

const MEGABITS: Readonly<Record<string, number>> = { "": 1e-6, k: 1e-3, m: 1, g: 1e3 };
const BYTE_BITS = 8;

function parseRate(word: string): number | undefined {
  const [, amount, prefix = "", unit] = /^(\d+(?:\.\d+)?)(?:([kmg]?)(bit|bps))?$/.exec(word.toLowerCase()) ?? [];
  const megabits = Number(amount) * (MEGABITS[prefix] ?? 0) * (unit === "bps" ? BYTE_BITS : 1);
  return megabits === 0 || (megabits >= 1 && megabits <= AdminLimit.LINK_MEGABITS) ? megabits : undefined;
}

function readRates(words: Words, count: number): number[] {
  const rates = Array.from({ length: count }, () => words.take("a rate from 1Mbit to 100Gbit, or 0", parseRate));
  if (rates.reduce((total, rate) => total + rate) > AdminLimit.LINK_MEGABITS) {
    words.fail("rates that add up to the link's 100Gbit at most", words.position - 1);
  }
  return rates;
}

function readRanges(words: Words, count: number): Omit<TrafficClass, "maxRate">[] {
  let free = 0;
  return Array.from({ length: count }, () =>
    words.take(`COUNT@OFFSET, from queue ${free} on and within ${Limit.QUEUES} queues`, (word) => {
      const [queues = 0, firstQueue = 0] = /^\d+@\d+$/.test(word) ? word.split("@").map(Number) : [];
      if (queues === 0 || firstQueue < free || firstQueue + queues > Limit.QUEUES) return undefined;
      free = firstQueue + queues;
      return { firstQueue, queues };
    }),
  );
}

/** Reads what follows `mqprio`. */
export function readClasses(words: Words): TrafficClasses {
  const start = words.position - 1;
  words.choose(["num_tc"]);
  const count = words.number("a number of classes", ClassLimit.CLASSES, 1);
  const byPriority: number[] = [];
  let ranges: Omit<TrafficClass, "maxRate">[] = [];
  let [minRates, maxRates]: number[][] = [];
  let minRatesAt = 0;
  words.readOptions({
    map: () => {
      do byPriority.push(words.number("a class", count - 1));
      while (/^\d/.test(words.next) && byPriority.length < ClassLimit.PRIORITIES);
    },
    queues: () => {
      ranges = readRanges(words, count);
    },
    hw: () => words.choose(["1"]),
    mode: () => words.choose(["channel"]),
    shaper: () => words.choose(["bw_rlimit"]),
    min_rate: () => {
      minRatesAt = words.position;
      minRates = readRates(words, count);
    },
    max_rate: () => {
      maxRates = readRates(words, count);
    },
  });
  if (ranges.length === 0) words.fail("queues");
  const list = ranges.map((range, index) => ({ ...range, maxRate: maxRates?.[index] ?? 0 }));
  const excessive = list.findIndex(({ maxRate }, index) => maxRate > 0 && (minRates?.[index] ?? 0) > maxRate);
  if (excessive >= 0) words.fail("a minimum no higher than the class's maximum", minRatesAt + excessive);
  return { list, byPriority, text: words.slice(start) };
}

export type Family = "4" | "6";
type Setting = readonly [name: FieldName, value: bigint, compared: bigint];

function parsePrefix(word: string, name: FieldName): Setting | undefined {
  const field = FIELDS[name];
  const bits = field.bytes * BYTE_BITS;
  const [, address = "", length = bits] = /^([^/]+)(?:\/(\d+))?$/.exec(word) ?? [];
  const value = field.parse(address);
  if (value === undefined || Number(length) > bits) return undefined;
  return [name, value, allBitsOf(field) ^ (allBitsOf(field) >> BigInt(length))];
}

/** Reads what follows `flower`. Without a family from tc's `protocol`, the addresses tell, and failing them it is IPv4. */
export function readClassFilter(words: Words, given: Family | undefined): ParsedRule {
  const start = words.position - 1;
  const settings: Setting[] = [];
  let family = given;
  let transport: "tcp" | "udp" | "sctp" | undefined;
  let action = 0;
  const whole = (name: FieldName) => (): unknown =>
    settings.push([name, words.take(FIELDS[name].expected, FIELDS[name].parse), allBitsOf(FIELDS[name])]);
  const port = (name: FieldName) => (): unknown =>
    transport ? whole(name)() : words.fail("ip_proto before a port", words.position - 1);
  const address = (side: "source" | "destination") => (): void => {
    family ??= words.next.includes(":") ? "6" : "4";
    const name = `${side}${family}` as const;
    settings.push(words.take(FIELDS[name].expected, (word) => parsePrefix(word, name)));
  };
  words.readOptions({
    dst_mac: whole("destinationMac"),
    src_mac: whole("sourceMac"),
    vlan_id: () => {
      const id = words.number("a VLAN id", AdminLimit.MAX_VLAN_ID);
      settings.push(["tci", BigInt(id), BigInt(RuleSubject.VLAN_ID_MASK)]);
    },
    ip_proto: () => {
      transport = words.choose(["tcp", "udp", "sctp"]);
    },
    dst_ip: address("destination"),
    src_ip: address("source"),
    dst_port: port("destinationPort"),
    src_port: port("sourcePort"),
    enc_key_id: whole("tunnelId"),
    skip_sw: () => {},
    hw_tc: () => {
      action = Action.CLASS + words.number("a class", ClassLimit.CLASSES - 1, 1);
    },
  });
  if (action === 0) words.fail("hw_tc");
  const flowType: FlowType = transport || family ? `${transport ?? "ip"}${family ?? "4"}` : "ether";
  const match = new Match(flowType);
  for (const setting of settings) match.set(...setting);
  const protocol = family ? `protocol ${family === "4" ? "ip" : "ipv6"} ` : "";
  return { match, action, loc: undefined, text: protocol + words.slice(start) };
}
