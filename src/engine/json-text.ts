/** JSON as editors save it. What it refuses is a RangeError that names the line. */
import { decodeText } from "./host.js";

const REPLACEMENT = "\ufffd";
/** Strings of up to 4096 characters, numbers, words and punctuation. Anything else is one character, which no rule accepts. */
const TOKEN =
  /"(?:[^"\\\p{Cc}]|\\["\\/bfnrt]|\\u[\da-fA-F]{4}){0,4096}"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null|\S/gu;
const BAD_STRING = "a string is not closed, is over 4096 characters, or has a tab or a lone backslash";
const COMMENT = /^(\/[/*]|#)/;
const MAX_DEPTH = 16;

/** What JavaScript and other languages allow, and JSON does not. */
function hintFor(before: string, found: string): string {
  if (/[\]}]/.test(found) && before.trimEnd().endsWith(",")) return " (JSON allows no comma after the last item)";
  if (/[\dx]/i.test(found) && before.endsWith("0")) return " (a JSON number is decimal, with no leading zero)";
  return /['\u2018-\u201f]/.test(found) ? " (a JSON string is in straight double quotes)" : "";
}

function failAt(text: string, index: number, problem: string): never {
  throw new RangeError(`line ${text.slice(0, index).split(/\r\n|\r|\n/).length}: ${problem}`);
}

/** JSON starts with an ASCII character, so its zero byte gives UTF-16 away even without a byte-order mark. */
function decode(bytes: Uint8Array): string {
  const [first, second, third, fourth] = bytes;
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) {
    throw new RangeError("the file is UTF-32, or not text: save it as UTF-8");
  }
  const isBigEndian = first === 0 || (first === 0xfe && second === 0xff);
  const isLittleEndian = second === 0 || (first === 0xff && second === 0xfe);
  const text = decodeText(bytes, isBigEndian ? "utf-16be" : isLittleEndian ? "utf-16le" : "utf-8");
  if (text.includes(REPLACEMENT))
    failAt(text, text.indexOf(REPLACEMENT), "this is not Unicode: save the file as UTF-8");
  return text;
}

/** JSON.parse would do, but that it names no line, and lets a repeated key silently win. */
export function parseJson(bytes: Uint8Array): unknown {
  const text = decode(bytes);
  const tokens = text.matchAll(TOKEN);
  let token: RegExpExecArray | undefined = tokens.next().value;
  const fail = (problem: string): never => failAt(text, token?.index ?? text.trimEnd().length, problem);
  const expected = (what: string): never => {
    if (!token) return fail(`expected ${what}, but the file ends`);
    if (token[0] === '"') return fail(BAD_STRING);
    if (COMMENT.test(text.slice(token.index))) return fail("JSON does not allow a comment");
    // One character is shown and no more, because a file may hold a secret.
    const found = token[0].slice(0, 1);
    return fail(`expected ${what}, but found ${JSON.stringify(found)}${hintFor(text.slice(0, token.index), found)}`);
  };
  const take = (): string => {
    const [word = ""] = token ?? [];
    token = tokens.next().value;
    return word;
  };
  const accept = (mark: string): boolean => token?.[0] === mark && take() === mark;
  const readList = (end: string, readItem: () => void): void => {
    if (accept(end)) return;
    do readItem();
    while (accept(","));
    if (!accept(end)) expected(`a comma or ${end}`);
  };
  const readValue = (depth: number): unknown => {
    if (depth > MAX_DEPTH) fail(`values are nested more than ${MAX_DEPTH} deep`);
    if (accept("[")) {
      const items: unknown[] = [];
      readList("]", () => items.push(readValue(depth + 1)));
      return items;
    }
    if (!accept("{")) return /^(\d|..)/su.test(token?.[0] ?? "") ? JSON.parse(take()) : expected("a value");
    const entries = new Map<string, unknown>();
    readList("}", () => {
      const key: string = /^"./.test(token?.[0] ?? "")
        ? JSON.parse(token?.[0] ?? "")
        : expected("a key in double quotes");
      if (entries.has(key)) fail(`the key ${JSON.stringify(key)} is there twice`);
      take();
      entries.set(key, accept(":") ? readValue(depth + 1) : expected("a colon"));
    });
    return Object.fromEntries(entries);
  };
  const value = readValue(0);
  return token ? expected("the end of the file") : value;
}
