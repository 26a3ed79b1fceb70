/** Leads from a place in a script that V8 ran to the file and the line that a person wrote. */
import { readFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { isAbsolute } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { messageOf } from "../../engine/errors.js";
import type { RawScript } from "../counter/protocol.js";
import { Syntax } from "./syntax.js";

export interface Position {
  /** Absent for code made by `eval` or `new Function`. */
  readonly path: string | undefined;
  /** From 1. */
  readonly line: number;
}

/** As V8 counts lines (ECMA-262, section 12.3). */
const LINE_END = /\r\n|[\n\r\u2028\u2029]/g;

function urlOf(location: string, base?: URL): URL | undefined {
  if (isAbsolute(location)) return pathToFileURL(location);
  return URL.canParse(location, base?.href) ? new URL(location, base) : undefined;
}

function pathOf(url: URL | undefined): string | undefined {
  return url?.protocol === "file:" ? fileURLToPath(url) : undefined;
}

interface Mapping {
  readonly map: SourceMap;
  /** What the map's sources are relative to. */
  readonly base: URL | undefined;
}

/** A map that is missing, damaged or on the network leaves the script's own lines. */
function readMapping(location: string, script: URL | undefined): Mapping | undefined {
  const url = location === "" ? undefined : urlOf(location, script);
  if (!url) return undefined;
  try {
    const isInline = url.protocol === "data:";
    const [kind = "", data = ""] = location.split(/,(.*)/s);
    const inline = (): string =>
      kind.endsWith(";base64") ? Buffer.from(data, "base64").toString() : decodeURIComponent(data);
    const payload = JSON.parse(isInline ? inline() : readFileSync(url, "utf8"));
    const base = isInline ? script : url;
    return {
      map: new SourceMap(payload),
      base: payload.sourceRoot ? urlOf(payload.sourceRoot.replace(/\/?$/, "/"), base) : base,
    };
  } catch {
    return undefined;
  }
}

export class Script {
  readonly path: string | undefined;
  readonly syntax: Syntax;
  readonly #lineStarts: readonly number[];
  readonly #mapping: Mapping | undefined;

  constructor({ url, source, sourceMapUrl }: RawScript) {
    this.path = pathOf(urlOf(url));
    try {
      this.syntax = new Syntax(source);
    } catch (cause) {
      throw new Error(`the gate cannot parse ${this.path ?? "evaluated code"}: ${messageOf(cause)}`, { cause });
    }
    this.#lineStarts = [0, ...Array.from(source.matchAll(LINE_END), (end) => end.index + end[0].length)];
    this.#mapping = readMapping(sourceMapUrl, urlOf(url));
  }

  /** Both count from 0. */
  offsetOf(line: number, column: number): number {
    return (this.#lineStarts[line] ?? 0) + column;
  }

  positionOf(offset: number): Position {
    const line = this.#lineStarts.findLastIndex((start) => start <= offset);
    const entry = this.#mapping?.map.findEntry(line, offset - this.offsetOf(line, 0));
    if (!entry || !("originalSource" in entry) || entry.originalSource === undefined)
      return { path: this.path, line: line + 1 };
    // Bundlers write sources such as "webpack://app/./src/a.ts".
    const source = entry.originalSource.replace(/^(?!file:)[a-z-]+:\/\/[^/]*\//, "");
    return { path: pathOf(urlOf(source, this.#mapping?.base)) ?? this.path, line: entry.originalLine + 1 };
  }
}
