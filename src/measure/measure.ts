import { type BenchCase, checkCases } from "./case.js";
import type { CompareOptions, Comparison } from "./compare.js";
import { decide, type Plan } from "./decide.js";
import { timeRound } from "./harness.js";
import type { BenchResult } from "./result.js";
import {
  BUDGET_SECONDS,
  ROUNDS,
  settingOf,
  TIME_IN_TURNS_MS,
  TIME_MS,
  type Timing,
  TOLERANCE_PERCENT,
} from "./settings.js";
import { timeSideBySide } from "./side-by-side.js";
import { type Contender, heedAbort, type Match, oneByOne, type Round, runInTurns } from "./turns.js";

/** In the first round, the optimising compilers have yet to run. */
const FIRST_WARM_UP_TIMES = 10;

/** How long cases are timed. */
export interface MeasureOptions {
  /** How many times each case is set up and timed. The default is 10, and in `compareInTurns` as many as it takes. */
  readonly rounds?: number;
  /** The measured time of a case in one round. The default is 150, and in `compareInTurns` 40. */
  readonly timeMs?: number;
  /** Ends the timing before the next round: the promise rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** How `compareInTurns` times and judges. */
export interface CompareInTurnsOptions extends MeasureOptions, CompareOptions {
  /**
   * Without `rounds`, a case that is still inconclusive after ten rounds takes more, until the comparison has lasted this
   * long. The default is 30.
   */
  readonly budgetSeconds?: number;
  /**
   * Closes each case before its counterpart is set up, for two that share a variable or a device. The turns are then whole
   * rounds, and cancel less noise. The default is false.
   */
  readonly oneAtATime?: boolean;
}

function named(cases: readonly BenchCase[], name: string): BenchCase | undefined {
  return cases.find((benchCase) => benchCase.name === name);
}

function inThisProcess(cases: readonly BenchCase[]): Contender {
  return async (name: string, timing: Timing): Promise<Round> => {
    const benchCase = named(cases, name);
    return benchCase ? { timed: await timeRound(benchCase, timing) } : {};
  };
}

/** Times the cases in this process. */
export async function measure(cases: readonly BenchCase[], options: MeasureOptions = {}): Promise<BenchResult> {
  const names = checkCases(cases, "cases").map(({ name }) => name);
  const [result] = await runInTurns([inThisProcess(cases)], names, {
    harness: "tinybench",
    rounds: settingOf("rounds", options.rounds, ROUNDS),
    timeMs: settingOf("timeMs", options.timeMs, TIME_MS),
    signal: options.signal,
  });
  return result;
}

function inShortTurns(
  baseline: readonly BenchCase[],
  candidate: readonly BenchCase[],
  plan: Plan,
  apart: Match,
): Match {
  const loners = new Set<string>();
  return async (name: string, round: number): Promise<readonly Round[]> => {
    const [before, now] = [named(baseline, name), named(candidate, name)];
    if (!before || !now || loners.has(name)) return apart(name, round);
    await heedAbort(plan.signal);
    const times = { timeMs: plan.timeMs, warmUpMs: (plan.timeMs / 2) * (round === 0 ? FIRST_WARM_UP_TIMES : 1) };
    try {
      const timed =
        round % 2 === 0
          ? await timeSideBySide(before, now, times)
          : (await timeSideBySide(now, before, times)).toReversed();
      return timed.map((figures) => ({ timed: figures }));
    } catch (error) {
      if (round > 0) throw error;
      // The two may need the same socket, or share a variable. A failure that is a case's own comes again.
      loners.add(name);
      return apart(name, round);
    }
  };
}

/**
 * Times cases of the same name in short turns, which cancels most of a shared machine's noise, and compares them. It takes
 * rounds until a slowdown is shown or ruled out. Two cases that fail when both are set up are timed one after the other.
 */
export async function compareInTurns(
  baseline: readonly BenchCase[],
  candidate: readonly BenchCase[],
  options: CompareInTurnsOptions = {},
): Promise<Comparison> {
  const plan: Plan = {
    harness: "tinybench",
    rounds: options.rounds === undefined ? undefined : settingOf("rounds", options.rounds, ROUNDS),
    timeMs: settingOf("timeMs", options.timeMs, TIME_IN_TURNS_MS),
    budgetSeconds: settingOf("budgetSeconds", options.budgetSeconds, BUDGET_SECONDS),
    tolerancePercent: settingOf("tolerancePercent", options.tolerancePercent, TOLERANCE_PERCENT),
    signal: options.signal,
  };
  const all = [...checkCases(candidate, "the candidate"), ...checkCases(baseline, "the baseline")];
  const names = [...new Set(all.map(({ name }) => name))];
  const apart = oneByOne([inThisProcess(baseline), inThisProcess(candidate)], plan);
  const match = options.oneAtATime ? apart : inShortTurns(baseline, candidate, plan, apart);
  return (await decide(match, names, plan)).comparison;
}
