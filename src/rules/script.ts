/** A list of rules as people paste them: whole scripts or single lines, with comments, prompts and wrapped commands. */
import { MAX_RULE_CHARACTERS, namesTool, readCommand, startsCommand } from "./command.js";
import { type FlowRule, readObject } from "./object-form.js";
import type { Command } from "./request.js";
import { readShellLine, type ShellLine, splitLines } from "./text/shell.js";
import { RuleError, Words } from "./text/words.js";

/** A command, with what a message about it needs. */
export interface Line {
  /** Where it was written, such as "rules[2]: line 7: ". It may be empty. */
  readonly place: string;
  readonly text: string;
  readonly command: Command;
}

export interface Script {
  readonly lines: Line[];
  readonly warnings: string[];
}

/** A line of text, and where it is from. */
interface Source {
  readonly text: string;
  readonly place: string;
  /** Its index in the list of rules. */
  readonly entry: number;
}

/** Words that make one command, unless the next line adds to them. */
interface Draft extends Omit<Source, "text"> {
  readonly words: readonly string[];
  readonly isContinued: boolean;
}

/** Room for a command that has been aligned in columns, and for a long comment. */
const MAX_LINE_CHARACTERS = 16 * MAX_RULE_CHARACTERS;

function at<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof RangeError) error.message = place + error.message;
    throw error;
  }
}

/** A command is "whole", lacks only more words, or has a wrong word at this position. */
function judge(list: readonly string[]): "whole" | "unfinished" | number {
  const words = new Words(list);
  try {
    readCommand(words);
    return "whole";
  } catch (error) {
    if (!(error instanceof RuleError)) throw error;
    return words.hasEndedEarly ? "unfinished" : words.position;
  }
}

/** Manuals wrap long commands with no backslash, so a line continues the one before if its words fit there. */
function continues(draft: Draft, words: readonly string[], entry: number): boolean {
  const [first = ""] = words;
  if (draft.isContinued) return true;
  const judgeJoined = (): ReturnType<typeof judge> => judge([...draft.words, ...words]);
  if (!startsCommand(first)) {
    const verdict = judgeJoined();
    return typeof verdict === "string" || verdict > draft.words.length;
  }
  // Words such as "flower" can both start a command and go on with one. "vf 2" is whole, but says nothing by itself.
  if (entry !== draft.entry || (first !== "vf" && judge(draft.words) === "whole" && judge(words) === "whole"))
    return false;
  return typeof judgeJoined() === "string";
}

class ScriptReader {
  readonly script: Script = { lines: [], warnings: [] };
  #draft: Draft | undefined;
  /** The line before, if it was a command of ethtool, tc or ip behind a "#". */
  #commented: Draft | undefined;

  addLine({ text, place, entry }: Source): void {
    if (text.length > MAX_LINE_CHARACTERS) throw tooLong(place);
    const line = readShellLine(text);
    const [first = [], ...others] = line.commands;
    this.#settleCommented(first, entry);
    if (first.length === 0 && others.length === 0) this.#addEmpty(line, place, entry);
    for (const [index, words] of line.commands.entries()) {
      if (index > 0) this.#endCommand();
      if (words.length > 0) this.#addWords({ words, place, entry, isContinued: line.isContinued });
    }
  }

  addObject(rule: FlowRule, place: string): void {
    this.finish();
    const command = at(place, () => readObject(rule));
    this.script.lines.push({ place, text: command.rule.text, command });
  }

  finish(): void {
    this.#settleCommented([], 0);
    this.#endCommand();
  }

  #addEmpty({ comment, isContinued }: ShellLine, place: string, entry: number): void {
    if (comment === undefined) {
      if (this.#draft?.isContinued && !isContinued) this.#endCommand();
      return;
    }
    const inner = readShellLine(comment);
    const [words = []] = inner.commands;
    if (!namesTool(words[0] ?? "") || words.length < 2 || typeof judge(words) === "number") return;
    this.#commented = { words, place, entry, isContinued: inner.isContinued };
  }

  /**
   * The kernel's manuals put root's prompt, "#", before a command. As in a shell it makes a comment, unless the next
   * line goes on with that command, which no comment could explain.
   */
  #settleCommented(next: readonly string[], entry: number): void {
    const commented = this.#commented;
    if (!commented) return;
    this.#commented = undefined;
    const isPrompt = next.length > 0 && !startsCommand(next[0] ?? "") && continues(commented, next, entry);
    const reading = isPrompt
      ? '"#" is taken for a prompt, because the next line goes on with this command'
      : 'this command is skipped as a comment; if its "#" is a prompt, remove that';
    this.script.warnings.push(`${commented.place}${reading}\n  # ${commented.words.join(" ")}`);
    if (!isPrompt) return;
    this.#endCommand();
    this.#draft = commented;
  }

  #addWords(added: Draft): void {
    const draft = this.#draft;
    if (draft && continues(draft, added.words, added.entry)) {
      this.#draft = { ...added, place: draft.place, words: [...draft.words, ...added.words] };
    } else {
      this.#endCommand();
      this.#draft = added;
    }
    if (this.#draft.words.join(" ").length > MAX_RULE_CHARACTERS) throw tooLong(this.#draft.place);
  }

  #endCommand(): void {
    if (!this.#draft) return;
    const { place, words: list } = this.#draft;
    const [words, text] = [new Words(list), list.join(" ")];
    this.#draft = undefined;
    this.script.lines.push({ place, text, command: at(place, () => readCommand(words)) });
    this.script.warnings.push(...words.warnings.map((warning) => `${place}${warning}\n  ${text}`));
  }
}

function tooLong(place: string): RuleError {
  return new RuleError(`${place}a rule has ${MAX_RULE_CHARACTERS} characters at most`);
}

/** Throws a RuleError that points at the first wrong word. Messages name an entry as `name[index]`, if there is a name. */
export function readScript(rules: readonly (string | FlowRule)[], name?: string): Script {
  const reader = new ScriptReader();
  for (const [entry, rule] of rules.entries()) {
    const place = name ? `${name}[${entry}]: ` : "";
    if (typeof rule !== "string") {
      reader.addObject(rule, place);
      continue;
    }
    const lines = splitLines(rule.trimEnd());
    for (const [index, text] of lines.entries()) {
      reader.addLine({ text, entry, place: lines.length > 1 ? `${place}line ${index + 1}: ` : place });
    }
  }
  reader.finish();
  return reader.script;
}
