import * as z from "zod";
import { type Machine, machineSchema } from "../report/machine.js";
import { readSaved } from "../report/saved.js";
import { HARNESSES, type Harness, ROUNDS } from "./settings.js";

export const RESULT_FORMAT = "splitq-bench";
export const RESULT_VERSION = 1;

/** The times of one case. */
export interface CaseResult {
  /** The case's name. */
  readonly name: string;
  /** The mean size of its packets, or null if its workload has no `bytes`. */
  readonly bytesPerPacket: number | null;
  /** One value a round. */
  readonly nsPerPacket: readonly number[];
}

/** A measure that is not a packet rate, such as a latency. It is reported, and never gates. */
export interface FigureResult {
  /** The case's name, a slash, and the figure's. */
  readonly name: string;
  /** Such as "ns" or "bytes". */
  readonly unit: string;
  /** One value a round. */
  readonly values: readonly number[];
}

/** Plain data: `JSON.stringify` saves it and `readResult` opens it. */
export interface BenchResult {
  /** Marks the data as a result. */
  readonly format: "splitq-bench";
  /** The version of the format. */
  readonly version: 1;
  /** When the measuring ended, in ISO 8601. */
  readonly date: string;
  /** Where it was measured. */
  readonly machine: Machine;
  /** The library that timed it. */
  readonly harness: Harness;
  /** The packet rates. */
  readonly cases: readonly CaseResult[];
  /** The other measures. Only `splitq bench` has any. */
  readonly figures: readonly FigureResult[];
}

export const resultSchema: z.ZodType<BenchResult> = z.object({
  format: z.literal(RESULT_FORMAT),
  version: z.literal(RESULT_VERSION, `this splitq reads version ${RESULT_VERSION} only`),
  date: z.string(),
  machine: machineSchema,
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

/** Opens a result saved from `measure` or `splitq bench --json`, in UTF-8 or UTF-16. */
export function readResult(path: string): Promise<BenchResult> {
  return readSaved(path, resultSchema, "a benchmark result");
}
