import { validate } from "../engine/validation.js";
import { describeMachine } from "../report/machine.js";
import { refusedAs } from "../report/saved.js";
import { median, pairedRatio, unpairedRatio } from "../report/statistics.js";
import { type BenchResult, type CaseResult, resultSchema } from "./result.js";
import { settingOf, TOLERANCE_PERCENT } from "./settings.js";

/** The chance that all the intervals of a comparison hold at once. */
export const CONFIDENCE = 0.95;

export interface CompareOptions {
  /** A slowdown fails only when its whole interval lies beyond this many percent. The default is 2. */
  readonly tolerancePercent?: number;
}

export interface CaseComparison {
  readonly name: string;
  readonly baselineNs: number;
  readonly candidateNs: number;
  /** The candidate's packet rate over the baseline's: under 1 is slower. `low` and `high` bound it. */
  readonly speed: number;
  readonly low: number;
  readonly high: number;
  readonly verdict: "slower" | "faster" | "no clear change";
}

export interface Comparison {
  /** False when any case is significantly slower. */
  readonly passed: boolean;
  readonly tolerancePercent: number;
  readonly cases: readonly CaseComparison[];
  /** What weakens the comparison: cases on one side only, or a different machine. */
  readonly warnings: readonly string[];
}

function warningsAbout(baseline: BenchResult, candidate: BenchResult): string[] {
  const warnings: string[] = [];
  const sides = [
    ["baseline", baseline, candidate],
    ["candidate", candidate, baseline],
  ] as const;
  for (const [side, own, other] of sides) {
    const known = new Set(own.cases.map(({ name }) => name));
    const missing = other.cases.map(({ name }) => name).filter((name) => !known.has(name));
    if (missing.length > 0) warnings.push(`Not compared, because the ${side} lacks them: ${missing.join(", ")}.`);
  }
  const [before, now] = [describeMachine(baseline.machine), describeMachine(candidate.machine)];
  if (before !== now) warnings.push(`The baseline ran on ${before}; the candidate on ${now}.`);
  return warnings;
}

function verdictOn(low: number, high: number, tolerancePercent: number): CaseComparison["verdict"] {
  const least = 1 - tolerancePercent / 100;
  if (high < least) return "slower";
  return low > 1 / least ? "faster" : "no clear change";
}

export function compareRounds(
  baseline: BenchResult,
  candidate: BenchResult,
  taken: "in turns" | "apart",
  options: CompareOptions,
): Comparison {
  const tolerancePercent = settingOf("tolerancePercent", options.tolerancePercent, TOLERANCE_PERCENT);
  const earlier = new Map(baseline.cases.map(({ name, nsPerPacket }) => [name, nsPerPacket]));
  const shared = candidate.cases.filter(({ name }) => earlier.has(name));
  if (shared.length === 0) throw new Error("the baseline and the candidate have no timed case in common");
  // Bonferroni's correction: without it a gate on twenty cases would often fail by chance.
  const confidence = 1 - (1 - CONFIDENCE) / shared.length;
  const ratio = taken === "in turns" ? pairedRatio : unpairedRatio;
  const cases = shared.map(({ name, nsPerPacket: now }: CaseResult): CaseComparison => {
    const before = earlier.get(name) ?? [];
    const { value: speed, low, high } = ratio(before, now, confidence);
    const verdict = verdictOn(low, high, tolerancePercent);
    return { name, baselineNs: median(before), candidateNs: median(now), speed, low, high, verdict };
  });
  const passed = cases.every(({ verdict }) => verdict !== "slower");
  return { passed, tolerancePercent, cases, warnings: warningsAbout(baseline, candidate) };
}

/** Compares, case by case, two results that were measured at different times. */
export function compare(baseline: BenchResult, candidate: BenchResult, options: CompareOptions = {}): Comparison {
  return compareRounds(
    validate(resultSchema, baseline, "", refusedAs("the baseline is not a benchmark result")),
    validate(resultSchema, candidate, "", refusedAs("the candidate is not a benchmark result")),
    "apart",
    options,
  );
}
