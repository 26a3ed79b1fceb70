/** A stored result, and the comparison of a new one with it. */
import * as z from "zod";
import { codeOf } from "../../engine/errors.js";
import { validate } from "../../engine/validation.js";
import { type Machine, machineSchema } from "../../report/machine.js";
import { readSaved, refusedAs } from "../../report/saved.js";
import { type Table, withoutControls } from "../../report/table.js";
import { UsageError } from "../support/exit.js";
import { frameRate, percent } from "./units.js";

export const RESULT_VERSION = 1;

export type CommandName = "generate" | "throughput";

/** The settings on which a rate depends. Two results can be compared only if these are equal. */
export type TrafficSettings = Readonly<Record<string, string | number | boolean | null>>;

/** Frames a second, by what they are of. */
export type Rates = ReadonlyMap<string, number>;

export interface Baseline {
  readonly rates: Rates;
  readonly machine: Machine;
}

export interface Comparison {
  readonly name: string;
  readonly baselinePps: number;
  readonly pps: number;
  readonly hasFallen: boolean;
}

const pps = z.number().min(0);
const generateRates = z.object({ pps, receivedPps: pps });
const sizeRates = z.object({
  size: z.union([z.int(), z.literal("imix")]),
  pps,
  withLoss: z.object({ pps }).nullable(),
});
const throughputRates = z.object({ results: z.array(sizeRates).readonly() });

export function ratesOfRun({ pps, receivedPps }: z.infer<typeof generateRates>): Rates {
  return new Map([
    ["sent", pps],
    ["received", receivedPps],
  ]);
}

export function sizeName(size: number | "imix"): string {
  return size === "imix" ? "IMIX" : `${size} bytes`;
}

export function ratesOfSearch({ results }: z.infer<typeof throughputRates>): Rates {
  const rates = new Map<string, number>();
  for (const { size, pps, withLoss } of results) {
    rates.set(sizeName(size), pps);
    if (withLoss) rates.set(`${sizeName(size)}, with loss`, withLoss.pps);
  }
  return rates;
}

/** Throws, before anything is measured, if the baseline is of other traffic or lacks one of `names`. */
export async function readBaseline(
  path: string,
  command: CommandName,
  traffic: TrafficSettings,
  names: readonly string[],
): Promise<Baseline> {
  const head = z.looseObject({
    format: z.literal(`splitq-${command}`, { error: `must be "splitq-${command}"` }),
    version: z.literal(RESULT_VERSION, { error: `must be ${RESULT_VERSION}, the only one that this splitq reads` }),
    isComplete: z.literal(true, { error: "the run was not finished" }),
    machine: machineSchema,
    traffic: z.record(z.string(), z.union([z.string(), z.number(), z.boolean(), z.null()])),
  });
  const kind = `a result of splitq ${command}`;
  const saved = await readSaved(path, head, kind).catch((cause: unknown) => {
    throw codeOf(cause) === "ENOENT" ? new UsageError(`${path} does not exist: add --update to write it`) : cause;
  });
  const schema: z.ZodType<Rates> =
    command === "generate" ? generateRates.transform(ratesOfRun) : throughputRates.transform(ratesOfSearch);
  const rates = validate(schema, saved, "", refusedAs(`${path} is not ${kind}`));
  for (const [name, value] of Object.entries(traffic)) {
    if (saved.traffic[name] === value) continue;
    const difference = withoutControls(`${name} was ${saved.traffic[name]}, and is ${value}`);
    throw new UsageError(`${path} is of other traffic: ${difference}`);
  }
  const missing = names.find((name) => !rates.has(name));
  if (missing) throw new UsageError(`${path} has no rate for ${missing}`);
  return { rates, machine: saved.machine };
}

export function compare(baseline: Rates, rates: Rates, tolerance: number): Comparison[] {
  return [...rates].map(([name, pps]) => {
    const baselinePps = baseline.get(name) ?? 0;
    return { name, baselinePps, pps, hasFallen: pps < baselinePps * (1 - tolerance) };
  });
}

export function comparisonTable(comparisons: readonly Comparison[]): Table {
  const row = ({ name, baselinePps, pps, hasFallen }: Comparison): string[] => {
    const change = baselinePps === 0 ? "-" : `${pps > baselinePps ? "+" : ""}${percent(pps / baselinePps - 1)}`;
    return [name, frameRate(baselinePps), frameRate(pps), change, hasFallen ? "FELL" : "ok"];
  };
  return [["rate", "baseline", "now", "change", "verdict"], ...comparisons.map(row)];
}
