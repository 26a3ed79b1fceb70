/** Turns what the counting process reports into counts a packet, by function. */
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { basename, dirname, extname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import type { RawCounts } from "../counter/protocol.js";
import {
  type Baseline,
  type CaseCounts,
  type Count,
  isOwn,
  LEAST_LISTED_SHARE,
  rounded,
  SPLITQ_PREFIX,
} from "./counts.js";
import { type Counted, resolveFrom } from "./process.js";
import { Script } from "./script.js";
import type { Unit } from "./syntax.js";

const OUR_CODE = join(fileURLToPath(import.meta.url), "../../..");
const DEPENDENCY = /^.*[\\/]node_modules[\\/]/;
const DIGEST_DIGITS = 8;

/** Where a function is today. */
export interface Place {
  readonly name: string;
  readonly file: string;
  readonly line: number | null;
}

export interface Measured extends Baseline {
  /** For each case, by the function's key. */
  readonly places: ReadonlyMap<string, ReadonlyMap<string, Place>>;
}

function digestOf(texts: readonly (string | Uint8Array)[]): string {
  const hash = createHash("sha256");
  for (const text of texts) hash.update(text);
  return hash.digest("hex").slice(0, DIGEST_DIGITS);
}

/** The folder of the splitq code that the cases import, which need not be this one. */
function splitqFolder(casesPath: string): string {
  const manifest = resolveFrom(casesPath, "splitq/package.json");
  return manifest === undefined || dirname(manifest) === dirname(OUR_CODE) ? OUR_CODE : join(manifest, "../dist");
}

function versionOf(folder: string): string {
  const { version } = JSON.parse(readFileSync(join(folder, "../package.json"), "utf8"));
  const code = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter(
    (file) => extname(file) !== "" && !file.endsWith(".d.ts"),
  );
  return `${version}+${digestOf(
    code
      .map(withSlashes)
      .sort()
      .map((file) => readFileSync(join(folder, file))),
  )}`;
}

function withSlashes(path: string): string {
  return path.replaceAll(sep, "/");
}

/** AssemblyScript names a function by its file: "assembly/ring/ring/Ring#next<assembly/abi/Entry>". */
function enginePlace(fullName: string): Place {
  const [, file, name = fullName] = /^([^<]*)\/(.*)$/.exec(fullName) ?? [];
  return {
    name: name.replace(/[\w~/-]+\//g, ""),
    file: `${SPLITQ_PREFIX}${file ? `${file}.ts` : "engine"}`,
    line: null,
  };
}

function countOf(amounts: Iterable<readonly [string, number]>, packets: number): Count {
  const sums = new Map<string, number>();
  let total = 0;
  for (const [key, amount] of amounts) {
    sums.set(key, (sums.get(key) ?? 0) + amount);
    total += amount;
  }
  const listed = [...sums].filter(
    ([key, amount]) => rounded(amount / packets) > 0 && (isOwn(key) || amount >= total * LEAST_LISTED_SHARE),
  );
  return {
    total: rounded(total / packets),
    functions: Object.fromEntries(listed.map(([key, amount]) => [key, rounded(amount / packets)])),
  };
}

class Project {
  readonly splitq: string;
  readonly #folder: string;
  readonly #scripts: ReadonlyMap<string, Script>;

  constructor({ scripts }: Counted, casesPath: string) {
    this.splitq = splitqFolder(casesPath);
    this.#folder = dirname(casesPath);
    this.#scripts = new Map(scripts.map((script) => [script.scriptId, new Script(script)]));
  }

  /** A file's name in a key, which is the same on every machine. */
  #labelOf(path: string | undefined): string {
    if (path === undefined) return "(evaluated)";
    if (path.startsWith(this.splitq + sep)) {
      return SPLITQ_PREFIX + withSlashes(join(basename(this.splitq), relative(this.splitq, path)));
    }
    const isDependency = DEPENDENCY.test(sep + relative(this.#folder, path));
    return withSlashes(isDependency ? path.replace(DEPENDENCY, `node_modules${sep}`) : relative(this.#folder, path));
  }

  get codeDigest(): string {
    const own = [...this.#scripts.values()].filter(({ path }) =>
      /^(?!splitq:|node_modules\/|\()/.test(this.#labelOf(path)),
    );
    return digestOf(own.map(({ syntax }) => syntax.tokens.join(" ")).sort());
  }

  /** Functions of one name in one file are numbered from the second, among those that ran. */
  #keysOf(units: ReadonlyMap<Unit, Script>, places: Map<string, Place>): Map<Unit, string> {
    const keys = new Map<Unit, string>();
    for (const [unit, script] of [...units].sort(([a], [b]) => a.start - b.start)) {
      const { path, line } = script.positionOf(unit.start);
      const label = this.#labelOf(path);
      let key = `${label} ${unit.name}`;
      for (let number = 2; places.has(key); number++) key = `${label} ${unit.name} (${number})`;
      const file = path !== undefined && isOwn(key) ? withSlashes(relative("", path)) : label;
      places.set(key, { name: unit.name, file, line });
      keys.set(unit, key);
    }
    return keys;
  }

  count(raw: RawCounts, places: Map<string, Place>): CaseCounts {
    const units = new Map<Unit, Script>();
    const inScript = (scriptId: string, find: (script: Script) => [Unit, number][]): [Unit, number][] => {
      const script = this.#scripts.get(scriptId);
      if (!script) return [];
      const found = find(script);
      for (const [unit] of found) units.set(unit, script);
      return found;
    };
    const work = raw.coverage.flatMap(({ scriptId, functions }) =>
      inScript(scriptId, ({ syntax }) =>
        functions.map((entry) => syntax.workOf(entry)).filter((pair) => pair !== undefined),
      ),
    );
    const heap = raw.allocations.flatMap(({ scriptId, line, column, bytes }) =>
      inScript(scriptId, (script) => [[script.syntax.unitAt(script.offsetOf(line, column)), bytes]]),
    );
    const keys = this.#keysOf(units, places);
    const keyed = ([unit, amount]: [Unit, number]): [string, number] => [keys.get(unit) as string, amount];
    const instructions = raw.instructions.map(([fullName, amount]): [string, number] => {
      const place = enginePlace(fullName);
      const key = `${place.file} ${place.name}`;
      places.set(key, place);
      return [key, amount];
    });
    return {
      instructions: countOf(instructions, raw.packets),
      javascript: countOf(work.map(keyed), raw.packets),
      heapBytes: countOf(heap.map(keyed), raw.heapPackets),
    };
  }
}

export function attribute(counted: Counted, casesPath: string): Measured {
  const project = new Project(counted, casesPath);
  const cases = new Map<string, CaseCounts>();
  const places = new Map<string, Map<string, Place>>();
  for (const raw of counted.cases) {
    const found = new Map<string, Place>();
    cases.set(raw.name, project.count(raw, found));
    places.set(raw.name, found);
  }
  return { node: process.versions.node, splitq: versionOf(project.splitq), code: project.codeDigest, cases, places };
}
