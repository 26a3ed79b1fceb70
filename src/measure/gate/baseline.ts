/** The baseline's file. Each count has a line of its own and everything is sorted, so a diff shows what changed. */
import { existsSync } from "node:fs";
import { mkdir, readFile, realpath, rename, rm, stat, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import * as z from "zod";
import { codeOf, messageOf } from "../../engine/errors.js";
import { parseJson } from "../../engine/json-text.js";
import { ensure, validate } from "../../engine/validation.js";
import { MAX_SAVED_BYTES, readSaved, refusedAs } from "../../report/saved.js";
import { type Baseline, type CaseCounts, type Count, METRICS, rounded } from "./counts.js";

const FORMAT = "splitq-gate";
const VERSION = 2;
const KIND = "a gate baseline";
/** Version 1 gave the heap for a burst of this many packets. */
const BURST_OF_VERSION_1 = 32;

const amount = z.number().nonnegative();
const countSchema = z.object({ total: amount, functions: z.record(z.string(), amount) });

const headerSchema = z.looseObject({
  format: z.literal(FORMAT),
  version: z.literal([1, VERSION], `this splitq reads versions 1 and ${VERSION}`),
});

const version1Schema = z.object({
  cases: z.record(
    z.string(),
    z.object({ instructionsPerPacket: amount, heapBytesPerBurst: amount.nullable() }).transform(
      ({ instructionsPerPacket, heapBytesPerBurst: heap }): CaseCounts => ({
        instructions: { total: instructionsPerPacket, functions: {} },
        heapBytes: heap === null ? undefined : { total: rounded(heap / BURST_OF_VERSION_1), functions: {} },
      }),
    ),
  ),
});

const version2Schema = z.object({
  node: z.string(),
  splitq: z.string(),
  code: z.string(),
  // A case that came from version 1 keeps its gaps until it is counted again.
  cases: z.record(
    z.string(),
    z.object({ instructions: countSchema, javascript: countSchema.optional(), heapBytes: countSchema.optional() }),
  ),
});

/** Undefined if there is no such file. */
export async function readBaseline(path: string): Promise<Baseline | undefined> {
  const data = await readSaved(path, headerSchema, KIND).catch((error: unknown) =>
    codeOf(error) === "ENOENT" ? undefined : Promise.reject(error),
  );
  if (!data) return undefined;
  const schema: z.ZodType<{ cases: Record<string, CaseCounts> }> = data.version === 1 ? version1Schema : version2Schema;
  const saved = validate(schema, data, "", refusedAs(`${path} is not ${KIND}`));
  return { ...saved, cases: new Map(Object.entries(saved.cases)) };
}

/** An update may replace a baseline that is damaged, as by a merge, but not some other file that was named by mistake. */
export async function readReplaceable(path: string): Promise<Baseline | undefined> {
  try {
    return await readBaseline(path);
  } catch (cause) {
    const file = await stat(path);
    if (file.isFile() && file.size <= MAX_SAVED_BYTES) {
      // Without its zero bytes, UTF-16 reads as ASCII.
      const text = (await readFile(path, "latin1")).replaceAll("\0", "");
      if (text.trim() === "" || text.includes(`"${FORMAT}"`)) return undefined;
    }
    throw new Error(`${messageOf(cause)}. An update does not overwrite it`, { cause });
  }
}

/** By code unit, which is the same in every locale. */
function sorted<Value, Saved>(
  entries: Iterable<[string, Value]>,
  save: (value: Value) => Saved,
): Record<string, Saved> {
  return Object.fromEntries(
    [...entries].sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, value]) => [key, save(value)]),
  );
}

function textOf({ node, splitq, code, cases }: Baseline): string {
  const saveCount = (count: Count | undefined): Count | undefined =>
    count && { total: count.total, functions: sorted(Object.entries(count.functions), Number) };
  const saveCase = (counts: CaseCounts): CaseCounts =>
    Object.fromEntries(METRICS.map((metric) => [metric, saveCount(counts[metric])]));
  const saved = { format: FORMAT, version: VERSION, node, splitq, code, cases: sorted(cases, saveCase) };
  return `${JSON.stringify(saved, null, 2)}\n`;
}

/** Node's own recursive `mkdir` never returns where a folder exists but can have no children, as in /proc. */
async function makeFolder(path: string): Promise<void> {
  if (existsSync(path) || path === dirname(path)) return;
  await makeFolder(dirname(path));
  await mkdir(path).catch((error: unknown) => (codeOf(error) === "EEXIST" ? undefined : Promise.reject(error)));
}

/** All or nothing, so that a full disk leaves the old baseline. */
export async function writeBaseline(path: string, baseline: Baseline): Promise<void> {
  const target = await realpath(path).catch(() => path);
  const draft = `${target}.${process.pid}.tmp`;
  try {
    const bytes = Buffer.from(textOf(baseline));
    // What is written must open again, whatever the cases and their functions are named.
    ensure(bytes.length <= MAX_SAVED_BYTES, `it would be over ${MAX_SAVED_BYTES} bytes`, Error);
    parseJson(bytes);
    await makeFolder(dirname(target));
    await writeFile(draft, bytes);
    await rename(draft, target);
  } catch (cause) {
    await rm(draft, { force: true }).catch(() => {});
    throw new Error(`cannot write the baseline ${path}: ${messageOf(cause)}`, { cause });
  }
}
