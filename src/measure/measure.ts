import type { BenchCase } from "./case.js";
import { type CompareOptions, type Comparison, compareRounds } from "./compare.js";
import { timeRound } from "./harness.js";
import type { BenchResult } from "./result.js";
import { ROUNDS, settingOf, TIME_MS, type Timing, TOLERANCE_PERCENT } from "./settings.js";
import { type Contender, type Round, runInTurns, type Schedule } from "./turns.js";

export interface MeasureOptions {
  /** How many times each case is set up and timed. The default is 10. */
  readonly rounds?: number;
  /** The measured time of a case in one round. The default is 150. */
  readonly timeMs?: number;
  readonly signal?: AbortSignal;
}

function scheduleOf({ rounds, timeMs, signal }: MeasureOptions): Schedule {
  return {
    harness: "tinybench",
    rounds: settingOf("rounds", rounds, ROUNDS),
    timeMs: settingOf("timeMs", timeMs, TIME_MS),
    signal,
  };
}

function inThisProcess(cases: readonly BenchCase[]): Contender {
  const byName = new Map<string, BenchCase>();
  for (const benchCase of cases) {
    if (byName.has(benchCase.name)) throw new Error(`two cases are named "${benchCase.name}"`);
    byName.set(benchCase.name, benchCase);
  }
  if (byName.size === 0) throw new Error("there is no case to measure");
  return async (name: string, timing: Timing): Promise<Round> => {
    const benchCase = byName.get(name);
    return benchCase ? { timed: await timeRound(benchCase, timing) } : {};
  };
}

/** Times the cases in this process. */
export async function measure(cases: readonly BenchCase[], options: MeasureOptions = {}): Promise<BenchResult> {
  const names = cases.map(({ name }) => name);
  const [result] = await runInTurns([inThisProcess(cases)], names, scheduleOf(options));
  return result;
}

/** Times cases of the same name in turns, which cancels most of a shared machine's noise, and compares them. */
export async function compareInTurns(
  baseline: readonly BenchCase[],
  candidate: readonly BenchCase[],
  options: MeasureOptions & CompareOptions = {},
): Promise<Comparison> {
  const tolerancePercent = settingOf("tolerancePercent", options.tolerancePercent, TOLERANCE_PERCENT);
  const names = [...new Set([...candidate, ...baseline].map(({ name }) => name))];
  const results = await runInTurns([inThisProcess(baseline), inThisProcess(candidate)], names, scheduleOf(options));
  return compareRounds(...results, "in turns", { tolerancePercent });
}
