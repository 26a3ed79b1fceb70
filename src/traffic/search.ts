/** RFC 2544's search (section 26.1), as a function from the trials so far to the next rate. */
import type { TrafficReport } from "./report.js";

/** What the search needs to know of a trial. The first is at the highest rate that may be tried. */
export type Outcome = Pick<TrafficReport, "askedPps" | "pps" | "receivedPps" | "sent" | "received" | "limitedBy">;

export interface Goal {
  /** The share of frames that may fail to come back intact. */
  readonly lossRatio: number;
  /** The search ends when a rate that passed and one that did not are within this share of each other. */
  readonly resolution: number;
  /** No slower rate is tried. */
  readonly leastPps: number;
}

/** The fastest trial that passed, and the slowest above it that failed or could not keep its rate. */
export interface Bracket<T> {
  readonly passed: T | undefined;
  readonly bound: T | undefined;
  readonly low: number;
  readonly high: number;
}

/** Each step away from the first guess is this many times the distance so far. */
const GALLOP = 3;
const ROUNDING = 1e-9;

export function lossRatioOf({ sent, received }: Outcome): number {
  return sent === 0 ? 1 : (sent - received) / sent;
}

function offered({ askedPps, pps, limitedBy }: Outcome): number {
  return limitedBy === null && askedPps !== null ? askedPps : pps;
}

export function bracketOf<T extends Outcome>(trials: readonly T[], lossRatio: number): Bracket<T> {
  const passes = (trial: T): boolean => lossRatioOf(trial) <= lossRatio;
  const [passed] = trials.filter(passes).sort((a, b) => offered(b) - offered(a));
  const low = passed ? offered(passed) : 0;
  const ceiling = (trial: T): number =>
    !passes(trial) && offered(trial) > low ? offered(trial) : (trial.askedPps ?? offered(trial));
  const [bound] = trials.filter((trial) => ceiling(trial) > low).sort((a, b) => ceiling(a) - ceiling(b));
  return { passed, bound, low, high: bound ? ceiling(bound) : low };
}

/**
 * Undefined once the search is over. What the device forwarded when it was overloaded is usually near the answer, so
 * the search starts there, takes growing steps until the answer is between two trials, and then halves the gap.
 */
export function nextRate(trials: readonly Outcome[], { lossRatio, resolution, leastPps }: Goal): number | undefined {
  const [first] = trials;
  const { passed, low, high } = bracketOf(trials, lossRatio);
  const step = 1 + resolution;
  if (!first || passed === first || high <= Math.max(low * step, leastPps) * (1 + ROUNDING)) return undefined;
  const guess = Math.max(leastPps, Math.min(first.receivedPps / (1 - lossRatio), offered(first) / step));
  if (low * (1 + ROUNDING) < guess && guess * (1 + ROUNDING) < high) return guess;
  if (!passed) return Math.max(leastPps, high / Math.max(step, (guess / high) ** GALLOP));
  const middle = Math.sqrt(low * high);
  return low * (1 + ROUNDING) < guess ? middle : Math.min(middle, low * Math.max(step, (low / guess) ** GALLOP));
}
