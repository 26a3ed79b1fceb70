import { type Mac, parseMac } from "../abi/mac.js";

const MAX_RULE_CHARACTERS = 1024;

/** A rule that cannot be read. The message shows the rule, with the wrong word marked. */
export class RuleError extends RangeError {
  override readonly name = "RuleError";
}

function listOf(options: readonly (string | number)[]): string {
  return options.length > 1 ? `${options.slice(0, -1).join(", ")} or ${options.at(-1)}` : options.join();
}

/** As C's strtoul reads it, which ethtool uses: 0x starts hexadecimal and 0 octal. */
export function parseNumber(word: string): bigint | undefined {
  if (/^0[0-7]+$/.test(word)) return BigInt(`0o${word}`);
  return /^(0|[1-9]\d*|0x[\da-f]+)$/i.test(word) ? BigInt(word) : undefined;
}

export function tryMac(word: string): Mac | undefined {
  try {
    return parseMac(word);
  } catch {
    return undefined;
  }
}

/** A command line, read from left to right. */
export class Words {
  readonly #words: readonly string[];
  /** How many have been taken. */
  position = 0;

  constructor(text: string) {
    if (text.length > MAX_RULE_CHARACTERS) throw new RuleError(`a rule has ${MAX_RULE_CHARACTERS} characters at most`);
    // The words are shown in messages, where a control character could drive a terminal.
    this.#words = (text.match(/\S+/g) ?? []).map((word) => word.replace(/\p{C}/gu, "?"));
  }

  get isDone(): boolean {
    return this.position >= this.#words.length;
  }

  get next(): string {
    return this.#words[this.position] ?? "";
  }

  /** The words from one position up to another, by default up to here. */
  slice(start: number, end = this.position): string {
    return this.#words.slice(start, end).join(" ");
  }

  /** Takes the next word if it is this one. */
  accept(word: string): boolean {
    const isNext = this.next === word;
    if (isNext) this.position++;
    return isNext;
  }

  /** `convert` gives undefined for a word that will not do. */
  take<T>(expected: string, convert: (word: string) => T | undefined): T {
    const value = this.isDone ? undefined : convert(this.next);
    if (value === undefined) this.fail(expected);
    this.position++;
    return value;
  }

  choose<const T extends string>(options: readonly T[]): T {
    return this.take(listOf(options), (word) => options.find((option) => option === word));
  }

  number(what: string, most: number, least = 0): number {
    return this.take(`${what} from ${least} to ${most}`, (word) => {
      const value = parseNumber(word);
      return value !== undefined && value >= least && value <= most ? Number(value) : undefined;
    });
  }

  onOrOff(): boolean {
    return this.choose(["on", "off"]) === "on";
  }

  /** Reads keywords to the end, each once at most, and has each one's reader take what follows it. */
  readOptions(readers: Readonly<Record<string, () => unknown>>): void {
    const left = new Set(Object.keys(readers));
    while (!this.isDone) {
      if (left.size === 0) this.finish();
      const keyword = this.choose([...left]);
      left.delete(keyword);
      readers[keyword]?.();
    }
  }

  finish(): void {
    if (!this.isDone) this.fail("nothing more");
  }

  fail(expected: string, position = this.position): never {
    const word = this.#words[position];
    const column = this.slice(0, position).length + Math.min(position, 1);
    const pointer = " ".repeat(column) + "^".repeat(word?.length ?? 1);
    const found = word === undefined ? "the rule ends" : `found "${word}"`;
    throw new RuleError(`expected ${expected}, but ${found}\n  ${this.#words.join(" ")}\n  ${pointer}`);
  }
}
