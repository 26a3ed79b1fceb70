import { hintFor } from "./hints.js";

/** A rule that cannot be read. The message shows the rule, with the wrong word marked. */
export class RuleError extends RangeError {
  /** Always "RuleError". */
  override readonly name = "RuleError";
}

/** For each keyword, the function that takes what follows it. */
export type Readers = Readonly<Record<string, () => unknown>>;
/** Gives the keyword that a word stands for. */
export type Spelling = (word: string) => string;

export function listOf(options: readonly string[]): string {
  return options.length > 1 ? `${options.slice(0, -1).join(", ")} or ${options.at(-1)}` : options.join();
}

/** As C's strtoul reads it, which ethtool uses: 0x starts hexadecimal and 0 octal. */
export function parseNumber(word: string): bigint | undefined {
  if (/^0[0-7]+$/.test(word)) return BigInt(`0o${word}`);
  return /^(0|[1-9]\d*|0x[\da-f]+)$/i.test(word) ? BigInt(word) : undefined;
}

export const anyCase: Spelling = (word: string): string => word.toLowerCase();

/** tc and ip take any start of a keyword for the first one that begins so. */
export function abbreviating(keywords: readonly string[]): Spelling {
  return (word: string): string => keywords.find((keyword) => word !== "" && keyword.startsWith(word)) ?? word;
}

/** A table's own entry, so that a word such as "constructor" finds none. */
export function lookUp<T>(table: Readonly<Record<string, T>>, word: string): T | undefined {
  return Object.hasOwn(table, word) ? table[word] : undefined;
}

/** A command, read from left to right. */
export class Words {
  readonly #words: readonly string[];
  /** How many have been taken. */
  position = 0;
  /** What is read otherwise than its writer may expect. */
  readonly warnings: string[] = [];
  /** Set by a failure that more words could have mended. */
  hasEndedEarly = false;

  constructor(words: readonly string[]) {
    this.#words = words;
  }

  get left(): number {
    return this.#words.length - this.position;
  }

  get isDone(): boolean {
    return this.left <= 0;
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

  choose<const T extends string>(options: readonly T[], spell?: Spelling): T {
    const word = spell?.(this.next) ?? this.next;
    if (!options.includes(word as T)) this.fail(listOf(options));
    this.position++;
    return word as T;
  }

  /** Takes one of a table's keys, and returns its entry. */
  pick<T>(table: Readonly<Record<string, T>>, spell?: Spelling): T {
    return table[this.choose(Object.keys(table), spell)] as T;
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

  /** Reads keywords in any order, each once at most, for as long as there are any. Returns those that did not come. */
  readKeywords(readers: Readers, spell?: Spelling): string[] {
    const unused = new Set(Object.keys(readers));
    for (;;) {
      const keyword = spell?.(this.next) ?? this.next;
      if (!unused.delete(keyword)) return [...unused];
      this.position++;
      readers[keyword]?.();
    }
  }

  /** The same, up to the command's end. */
  readOptions(readers: Readers, spell?: Spelling): void {
    const unused = this.readKeywords(readers, spell);
    if (!this.isDone) this.fail(listOf(unused) || "nothing more");
  }

  finish(): void {
    if (!this.isDone) this.fail("nothing more");
  }

  fail(expected: string, position = this.position): never {
    const word = this.#words[position];
    const column = this.slice(0, position).length + Math.min(position, 1);
    const pointer = " ".repeat(column) + "^".repeat(word?.length ?? 1);
    const found = word === undefined ? "the rule ends" : `found "${word}"`;
    const hint = hintFor(word ?? "");
    this.hasEndedEarly = word === undefined;
    const lines = [`expected ${expected}, but ${found}`, this.#words.join(" "), pointer, ...(hint ? [hint] : [])];
    throw new RuleError(lines.join("\n  "));
  }
}
