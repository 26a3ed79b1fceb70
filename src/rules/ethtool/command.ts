/** A line of ethtool. */

import { type Command, type CommandReaders, DEVICE, type Feature, onDevice } from "../request.js";
import { lookUp, type Words } from "../text/words.js";
import { readFlowRule, readHashChoice, readLoc, readUsualHash } from "./ntuple.js";

const OFFLOADS: readonly Feature[] = ["ntuple", "hw-tc-offload", "rxvlan", "txvlan"];
const PRIVATE_FLAGS: readonly Feature[] = ["flow-director-atr"];
/** The names that `ethtool -k` prints, and the kernel's own. */
const LONG_NAMES: Readonly<Record<string, Feature>> = {
  "ntuple-filters": "ntuple",
  "rx-ntuple-filter": "ntuple",
  "rx-vlan-offload": "rxvlan",
  "rx-vlan-hw-parse": "rxvlan",
  "tx-vlan-offload": "txvlan",
  "tx-vlan-hw-insert": "txvlan",
};
/** i40e's flag. Here a trusted VF that asks to be promiscuous always sees everything. */
const TRUE_PROMISCUOUS = "vf-true-promisc-support";

function readFeatures(words: Words, offered: readonly (Feature | typeof TRUE_PROMISCUOUS)[]): Command {
  const changes = new Map<Feature, boolean>();
  do {
    const name = words.choose(offered, (word) => lookUp(LONG_NAMES, word) ?? word);
    if (name === TRUE_PROMISCUOUS) words.choose(["on"]);
    else changes.set(name, words.onOrOff());
  } while (!words.isDone);
  return { kind: "features", changes };
}

const NTUPLE: CommandReaders = {
  "flow-type": (words: Words): Command => {
    const { rule, vf } = readFlowRule(words);
    return { kind: "addRule", rule, target: vf };
  },
  delete: (words: Words): Command => ({ kind: "deleteRule", loc: readLoc(words) }),
  "rx-flow-hash": (words: Words): Command => ({ kind: "hash", choice: readHashChoice(words) }),
};

function configureNtuple(words: Words): Command {
  return words.pick(NTUPLE)(words);
}

function showNtuple(words: Words): Command {
  if (words.isDone) return { kind: "showRules" };
  if (words.choose(["rule", "rx-flow-hash"]) === "rule") return { kind: "showRules", loc: readLoc(words) };
  return { kind: "showHash", usual: readUsualHash(words) };
}

function setOffloads(words: Words): Command {
  return readFeatures(words, OFFLOADS);
}

function setPrivateFlags(words: Words): Command {
  return readFeatures(words, [...PRIVATE_FLAGS, TRUE_PROMISCUOUS]);
}

function each(words: readonly string[], read: CommandReaders[string]): CommandReaders {
  return Object.fromEntries(words.map((word) => [word, read]));
}

const OPTIONS: CommandReaders = {
  ...each(["-N", "-U", "--config-ntuple", "--config-nfc"], configureNtuple),
  ...each(["-n", "-u", "--show-ntuple", "--show-nfc"], showNtuple),
  ...each(["-K", "--features", "--offload"], setOffloads),
  ...each(["-k", "--show-features", "--show-offload"], () => ({ kind: "showFeatures", features: OFFLOADS })),
  "--set-priv-flags": setPrivateFlags,
  "--show-priv-flags": () => ({ kind: "showFeatures", features: PRIVATE_FLAGS }),
};

/** By the word that starts it, what can be written without "ethtool", the option and the device. */
export const ETHTOOL_SHORT_FORMS: CommandReaders = {
  ...each(Object.keys(NTUPLE), configureNtuple),
  ...each(OFFLOADS, setOffloads),
  ...each(PRIVATE_FLAGS, setPrivateFlags),
};

/** Reads what follows `ethtool`. */
export function readEthtool(words: Words): Command {
  const read = words.pick(OPTIONS);
  const device = words.take(DEVICE, (word) => (lookUp(ETHTOOL_SHORT_FORMS, word) ? undefined : word));
  return onDevice(device, read(words));
}
