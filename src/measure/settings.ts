/** The libraries that can time a case. */
export const HARNESSES = ["tinybench", "benchmark"] as const;
/** The library that timed a result: tinybench, or Benchmark.js. */
export type Harness = (typeof HARNESSES)[number];

/** A round's time is cut into this many windows, and its figure is their median. */
export const WINDOWS = 40;

export interface Timing {
  readonly harness: Harness;
  /** The measured time of one round. Half as much again goes before it, as warm-up. */
  readonly timeMs: number;
}

export interface Setting {
  readonly min: number;
  readonly max: number;
  readonly usual: number;
}

/** A confidence interval needs two rounds. */
export const ROUNDS: Setting = { min: 2, max: 1000, usual: 10 };
/** Enough for a median and a spread. Only a comparison needs more. */
export const QUICK_ROUNDS = 3;
export const TIME_MS: Setting = { min: 1, max: 60_000, usual: 150 };
/** Two cases that take short turns need less time a round, and gain more from more rounds. */
export const TIME_IN_TURNS_MS: Setting = { ...TIME_MS, usual: 40 };
export const BUDGET_SECONDS: Setting = { min: 1, max: 86_400, usual: 30 };
/**
 * An open-ended comparison looks at its intervals after these numbers of rounds. Each look is a chance to be wrong, which
 * the intervals must pay for, so there are few.
 */
export const LOOKS: readonly number[] = [10, 16, 28, 48, 96, 200, 450, ROUNDS.max];
export const TOLERANCE_PERCENT: Setting = { min: 0, max: 99, usual: 2 };
export const TIMEOUT_SECONDS: Setting = { min: 1, max: 3600, usual: 30 };

/** The caller's whole number if it is within the setting's limits, or the usual one if there is none. */
export function settingOf(name: string, value: number | undefined, { min, max, usual }: Setting): number {
  if (value === undefined) return usual;
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new RangeError(`${name} must be a whole number from ${min} to ${max}, not ${value}`);
}
