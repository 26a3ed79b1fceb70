import { validate } from "../engine/validation.js";
import { describeMachine } from "../report/machine.js";
import { refusedAs } from "../report/saved.js";
import { median, pairedRatio, trimmedRatio, unpairedRatio } from "../report/statistics.js";
import { type BenchResult, type CaseResult, resultSchema } from "./result.js";
import { settingOf, TOLERANCE_PERCENT } from "./settings.js";

/** The chance that all the intervals of a comparison hold at once. */
export const CONFIDENCE = 0.95;

/** How a comparison of times judges. */
export interface CompareOptions {
  /** A slowdown fails only when its whole interval lies beyond this many percent. The default is 2. */
  readonly tolerancePercent?: number;
}

/**
 * The answer to "is it more than the tolerance slower?". It is "failed" when the whole interval says yes, "passed" when
 * the whole interval says no, and "inconclusive" when the interval allows both.
 */
export type Outcome = "passed" | "failed" | "inconclusive";

/** The times of one case on both sides. */
export interface CaseComparison {
  /** The case's name. */
  readonly name: string;
  /** The baseline's nanoseconds a packet: the median of its rounds. */
  readonly baselineNs: number;
  /** The same for the candidate. */
  readonly candidateNs: number;
  /** The candidate's packet rate over the baseline's: under 1 is slower. `low` and `high` bound it. */
  readonly speed: number;
  /** The least speed that the rounds allow, with 95% confidence for all cases together. */
  readonly low: number;
  /** The greatest speed that they allow. */
  readonly high: number;
  /** Whether the whole interval lies beyond the tolerance, on either side. "no clear change" may hide a slowdown. */
  readonly verdict: "slower" | "faster" | "no clear change";
  /** Whether a slowdown is shown, ruled out, or neither. */
  readonly outcome: Outcome;
  /** How many rounds the candidate ran. */
  readonly rounds: number;
}

/** Two sets of times, compared case by case. It is plain data. */
export interface Comparison {
  /** "failed" if any case has; otherwise "inconclusive" if any case is, or is on one side only. Gate on this. */
  readonly outcome: Outcome;
  /** False when any case is significantly slower. So it is also true when the `outcome` is "inconclusive". */
  readonly passed: boolean;
  /** The slowdown that was accepted. */
  readonly tolerancePercent: number;
  /** The cases that both sides have. */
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

function outcomeOf(low: number, high: number, tolerancePercent: number): Outcome {
  const least = 1 - tolerancePercent / 100;
  if (high < least) return "failed";
  return low >= least ? "passed" : "inconclusive";
}

/** `looks` is how often the rounds may have been compared while they were being taken. */
export function compareRounds(
  baseline: BenchResult,
  candidate: BenchResult,
  taken: "in turns" | "apart",
  options: CompareOptions,
  looks: number = 1,
): Comparison {
  const tolerancePercent = settingOf("tolerancePercent", options.tolerancePercent, TOLERANCE_PERCENT);
  const earlier = new Map(baseline.cases.map(({ name, nsPerPacket }) => [name, nsPerPacket]));
  const shared = candidate.cases.filter(({ name }) => earlier.has(name));
  if (shared.length === 0) throw new Error("the baseline and the candidate have no timed case in common");
  // Bonferroni's correction: without it a gate on twenty cases would often fail by chance.
  const confidence = 1 - (1 - CONFIDENCE) / (shared.length * looks);
  // Only an open-ended comparison is sure to have enough rounds to spare some.
  const ratio = taken === "apart" ? unpairedRatio : looks > 1 ? trimmedRatio : pairedRatio;
  const cases = shared.map(({ name, nsPerPacket: now }: CaseResult): CaseComparison => {
    const before = earlier.get(name) ?? [];
    const { value: speed, low, high } = ratio(before, now, confidence);
    const verdict = verdictOn(low, high, tolerancePercent);
    const outcome = outcomeOf(low, high, tolerancePercent);
    const times = { baselineNs: median(before), candidateNs: median(now) };
    return { name, ...times, speed, low, high, verdict, outcome, rounds: now.length };
  });
  const passed = cases.every(({ verdict }) => verdict !== "slower");
  const isWhole = shared.length === Math.max(baseline.cases.length, candidate.cases.length);
  const isSettled = isWhole && cases.every(({ outcome }) => outcome === "passed");
  const outcome = !passed ? "failed" : isSettled ? "passed" : "inconclusive";
  return { outcome, passed, tolerancePercent, cases, warnings: warningsAbout(baseline, candidate) };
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
