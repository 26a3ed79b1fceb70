import { createReadStream } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { buffer } from "node:stream/consumers";
import * as z from "zod";
import { type Refusal, validate } from "../engine/validation.js";
import { HARNESSES, type Harness, ROUNDS } from "./settings.js";

export const RESULT_FORMAT = "splitq-bench";
export const RESULT_VERSION = 1;
export const MAX_SAVED_BYTES = 16 * 1024 * 1024;

export interface Machine {
  readonly cpu: string;
  readonly cores: number;
  readonly platform: string;
  readonly node: string;
}

export interface CaseResult {
  readonly name: string;
  readonly bytesPerPacket: number | null;
  /** One value a round. */
  readonly nsPerPacket: readonly number[];
}

/** A measure that is not a packet rate, such as a latency. It is reported, and never gates. */
export interface FigureResult {
  readonly name: string;
  readonly unit: string;
  /** One value a round. */
  readonly values: readonly number[];
}

/** Plain data: `JSON.stringify` saves it and `readResult` opens it. */
export interface BenchResult {
  readonly format: "splitq-bench";
  readonly version: 1;
  readonly date: string;
  readonly machine: Machine;
  readonly harness: Harness;
  readonly cases: readonly CaseResult[];
  readonly figures: readonly FigureResult[];
}

export const resultSchema: z.ZodType<BenchResult> = z.object({
  format: z.literal(RESULT_FORMAT),
  version: z.literal(RESULT_VERSION, `this splitq reads version ${RESULT_VERSION} only`),
  date: z.string(),
  machine: z.object({ cpu: z.string(), cores: z.int(), platform: z.string(), node: z.string() }),
  harness: z.enum(HARNESSES),
  cases: z
    .array(
      z.object({
        name: z.string(),
        bytesPerPacket: z.number().positive().nullable(),
        nsPerPacket: z.array(z.number().positive()).min(ROUNDS.min).max(ROUNDS.max),
      }),
    )
    .refine((cases) => new Set(cases.map(({ name }) => name)).size === cases.length, "two cases have the same name"),
  figures: z.array(z.object({ name: z.string(), unit: z.string(), values: z.array(z.number()) })),
});

export function thisMachine(): Machine {
  return {
    cpu: cpus()[0]?.model.trim() ?? "unknown",
    cores: availableParallelism(),
    platform: `${process.platform} ${process.arch}`,
    node: process.versions.node,
  };
}

export function describeMachine({ cpu, cores, platform, node }: Machine): string {
  return `${cpu}, ${cores} cores, ${platform}, Node ${node}`;
}

/** JSON starts with an ASCII character, so in UTF-16 a zero byte shows the byte order even with no mark. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xfe || first === 0) return "utf-16be";
  return first === 0xff || second === 0 ? "utf-16le" : "utf-8";
}

/** Leads a schema's complaint with what was being read. */
export function refusedAs(what: string): Refusal {
  return (problem: string): Error => new Error(`${what}: ${problem}`);
}

/** Reads a JSON file however an editor or a shell saved it, and holds it against a schema. */
export async function readSaved<T>(path: string, schema: z.ZodType<T>, kind: string): Promise<T> {
  const what = `${path} is not ${kind}`;
  const bytes = await buffer(createReadStream(path, { end: MAX_SAVED_BYTES })).catch((cause: NodeJS.ErrnoException) => {
    throw cause.code === "EISDIR" ? new Error(`${what}: it is a folder`) : cause;
  });
  if (bytes.length > MAX_SAVED_BYTES) throw new Error(`${what}: it is over ${MAX_SAVED_BYTES} bytes`);
  if (bytes.length === 0) throw new Error(`${what}: it is empty`);
  let data: unknown;
  try {
    data = JSON.parse(new TextDecoder(encodingOf(bytes)).decode(bytes));
  } catch (cause) {
    throw new Error(`${what}: it is not valid JSON`, { cause });
  }
  return validate(schema, data, "", refusedAs(what));
}

/** Opens a result saved from `measure` or `splitq bench --json`, in UTF-8 or UTF-16. */
export function readResult(path: string): Promise<BenchResult> {
  return readSaved(path, resultSchema, "a benchmark result");
}
