/** One line of ethtool, tc or ip, with or without the words up to the device's name. */
import { type HashChoice, readFlowRule, readHashChoice, readLoc } from "./ethtool.js";
import { AdminLimit } from "./limits.js";
import type { ParsedRule } from "./match.js";
import { readPolicy, type VfPolicy } from "./policy.js";
import type { FunctionName } from "./schema.js";
import { type Family, readClasses, readClassFilter, type TrafficClasses } from "./tc.js";
import { Words } from "./words.js";

type Order =
  | { readonly kind: "addRule" | "addFilter"; readonly rule: ParsedRule }
  | { readonly kind: "deleteRule"; readonly loc: number }
  | { readonly kind: "showRules" | "deleteFilters" }
  | { readonly kind: "ntuple" | "atr"; readonly isOn: boolean }
  | { readonly kind: "hash"; readonly choice: HashChoice }
  | { readonly kind: "classes"; readonly classes: TrafficClasses | undefined }
  | { readonly kind: "policy"; readonly policy: Partial<VfPolicy> };

/** `target` is the function that the line names, if it names one. */
export type Command = Order & { readonly target?: FunctionName };

const FAMILIES = { ip: "4", ipv6: "6", "802.1Q": undefined, all: undefined } as const;

function readFilter(words: Words, family: Family | undefined): Command {
  return { kind: "addFilter", rule: readClassFilter(words, family) };
}

function readFamily(words: Words): Family | undefined {
  return FAMILIES[words.choose(["ip", "ipv6", "802.1Q", "all"])];
}

const READERS = {
  "flow-type": (words: Words): Command => {
    const { rule, vf } = readFlowRule(words);
    return { kind: "addRule", rule, target: vf };
  },
  delete: (words: Words): Command => ({ kind: "deleteRule", loc: readLoc(words) }),
  "rx-flow-hash": (words: Words): Command => ({ kind: "hash", choice: readHashChoice(words) }),
  ntuple: (words: Words): Command => ({ kind: "ntuple", isOn: words.onOrOff() }),
  "flow-director-atr": (words: Words): Command => ({ kind: "atr", isOn: words.onOrOff() }),
  mqprio: (words: Words): Command => ({ kind: "classes", classes: readClasses(words) }),
  flower: (words: Words): Command => readFilter(words, undefined),
  protocol: (words: Words): Command => {
    const family = readFamily(words);
    words.accept("ingress");
    words.choose(["flower"]);
    return readFilter(words, family);
  },
  vf: (words: Words): Command => {
    const target = words.number("a VF", AdminLimit.VFS - 1);
    return { kind: "policy", target, policy: readPolicy(words) };
  },
} as const;

type Keyword = keyof typeof READERS;

const NTUPLE: readonly Keyword[] = ["flow-type", "delete", "rx-flow-hash"];
/** What may follow each of ethtool's options. Those with nothing show the rules. */
const ETHTOOL_OPTIONS: Readonly<Record<string, readonly Keyword[]>> = {
  "-N": NTUPLE,
  "-U": NTUPLE,
  "--config-ntuple": NTUPLE,
  "--config-nfc": NTUPLE,
  "-K": ["ntuple"],
  "--set-priv-flags": ["flow-director-atr"],
  "-n": [],
  "-u": [],
};

function readOneOf(words: Words, keywords: readonly Keyword[]): Command {
  return READERS[words.choose(keywords)](words);
}

/** `vf3` is VF 3. Any other name stands for the function that the line is applied to, so that lines can be pasted. */
function onDevice(words: Words, read: () => Command): Command {
  const name = words.take("a device such as pf or vf0", (word) => (Object.hasOwn(READERS, word) ? undefined : word));
  const named = /^vf\d+$/.test(name) ? Number(name.slice("vf".length)) : undefined;
  const command = read();
  return { ...command, target: command.target ?? (name === "pf" ? name : named) };
}

function readEthtool(words: Words): Command {
  const keywords = ETHTOOL_OPTIONS[words.choose(Object.keys(ETHTOOL_OPTIONS))] ?? [];
  return onDevice(words, () => (keywords.length > 0 ? readOneOf(words, keywords) : { kind: "showRules" }));
}

function readTc(words: Words): Command {
  const isQdisc = words.choose(["qdisc", "filter"]) === "qdisc";
  const isAdded = words.choose(["add", "del"]) === "add";
  words.choose(["dev"]);
  return onDevice(words, () => {
    if (isQdisc) words.choose(["root"]);
    else words.accept("ingress");
    if (isAdded) return readOneOf(words, isQdisc ? ["mqprio"] : ["protocol", "flower"]);
    return isQdisc ? { kind: "classes", classes: undefined } : { kind: "deleteFilters" };
  });
}

function readIp(words: Words): Command {
  words.choose(["link"]);
  words.choose(["set"]);
  words.accept("dev");
  return onDevice(words, () => readOneOf(words, ["vf"]));
}

const STARTS = { ...READERS, ethtool: readEthtool, tc: readTc, ip: readIp } as const;

/** Throws a RuleError that points at the wrong word. */
export function parseCommand(text: string): Command {
  const words = new Words(text);
  const command = STARTS[words.choose(Object.keys(STARTS) as (keyof typeof STARTS)[])](words);
  words.finish();
  return command;
}

/** For text that must be one flow rule. */
export function parseFlowRule(text: string): ParsedRule {
  const words = new Words(text);
  words.choose(["flow-type"]);
  return readFlowRule(words).rule;
}
