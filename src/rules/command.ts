/** One command of ethtool, tc or ip, with or without the words up to the device's name. */
import { ETHTOOL_SHORT_FORMS, readEthtool } from "./ethtool/command.js";
import { readFlowRule } from "./ethtool/ntuple.js";
import { readIp, readVfPolicy } from "./ip-link.js";
import type { Command, CommandReaders } from "./request.js";
import type { Rule } from "./rule.js";
import { readTc, TC_SHORT_FORMS } from "./tc/command.js";
import { splitWords } from "./text/shell.js";
import { lookUp, RuleError, Words } from "./text/words.js";

export const MAX_RULE_CHARACTERS = 1024;
/** A saved rule has gained its action, protocol, priority and handle. */
const MAX_SAVED_CHARACTERS = 2 * MAX_RULE_CHARACTERS;

const TOOLS: CommandReaders = { ethtool: readEthtool, tc: readTc, ip: readIp };
const SHORT_FORMS: CommandReaders = { ...ETHTOOL_SHORT_FORMS, ...TC_SHORT_FORMS, vf: readVfPolicy };
const STARTS = "flow-type, delete, rx-flow-hash, mqprio, flower, vf, or a line of ethtool, tc or ip";

function toolNamed(word: string): CommandReaders[string] | undefined {
  return lookUp(TOOLS, word.slice(word.lastIndexOf("/") + 1));
}

export function namesTool(word: string): boolean {
  return word === "sudo" || word.endsWith("/sudo") || toolNamed(word) !== undefined;
}

export function startsCommand(word: string): boolean {
  return namesTool(word) || lookUp(SHORT_FORMS, word) !== undefined;
}

/** Throws a RuleError that points at the wrong word. */
export function readCommand(words: Words): Command {
  if (namesTool(words.next) && !toolNamed(words.next)) {
    do words.position++;
    while (/^-[EHn]+$/.test(words.next));
  }
  const command = (lookUp(SHORT_FORMS, words.next) ?? words.take(STARTS, toolNamed))(words);
  words.finish();
  return command;
}

function savedWords(text: string): Words {
  if (text.length > MAX_SAVED_CHARACTERS) throw new RuleError(`a rule has ${MAX_RULE_CHARACTERS} characters at most`);
  return new Words(splitWords(text));
}

/** For a line of a saved state. */
export function parseCommand(text: string): Command {
  return readCommand(savedWords(text));
}

/** For a line of a saved state that must be one flow rule. */
export function parseFlowRule(text: string): Rule {
  const words = savedWords(text);
  words.choose(["flow-type"]);
  return readFlowRule(words).rule;
}
