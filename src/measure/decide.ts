import { MILLIS_PER_SECOND } from "../engine/units.js";
import { type Comparison, compareRounds } from "./compare.js";
import type { BenchResult } from "./result.js";
import { LOOKS, ROUNDS } from "./settings.js";
import { type Match, type Schedule, Tally } from "./turns.js";

export interface Plan extends Omit<Schedule, "rounds"> {
  /** Without it, rounds are taken until every case is settled or the budget is spent. */
  readonly rounds: number | undefined;
  readonly budgetSeconds: number;
  readonly tolerancePercent: number;
}

export interface Decision {
  /** The candidate's times. */
  readonly result: BenchResult;
  readonly comparison: Comparison;
}

/**
 * Takes rounds and compares them. `match` times the baseline and then the candidate, or only the candidate if the
 * baseline is a `saved` result. A case that is settled takes no more rounds, which leaves the time to the others.
 */
export async function decide(
  match: Match,
  names: readonly string[],
  plan: Plan,
  saved?: BenchResult,
): Promise<Decision> {
  const { rounds, onProgress } = plan;
  const looks = rounds === undefined ? LOOKS : [rounds];
  const [baseline, candidate] = [new Tally(), new Tally()];
  const tallies = saved ? [candidate] : [baseline, candidate];
  const end = performance.now() + plan.budgetSeconds * MILLIS_PER_SECOND;
  let open = names;
  for (let round = 0; ; round++) {
    const nextLook = looks.find((look) => look > round) ?? ROUNDS.max;
    for (const [index, name] of open.entries()) {
      onProgress?.(name, round * open.length + index, nextLook * open.length);
      for (const [side, figures] of (await match(name, round)).entries()) tallies[side]?.add(name, figures);
    }
    // The rounds before the first look are always taken.
    const isSpent = round + 1 >= (looks[0] as number) && performance.now() >= end;
    if (round + 1 < nextLook && !isSpent) continue;
    const result = candidate.result(plan);
    const taken = saved ? "apart" : "in turns";
    // A budget that ends with the first look leaves no other to pay for.
    const paidLooks = isSpent && nextLook === looks[0] ? 1 : looks.length;
    const comparison = compareRounds(saved ?? baseline.result(plan), result, taken, plan, paidLooks);
    open = comparison.cases.filter(({ outcome }) => outcome === "inconclusive").map(({ name }) => name);
    if (open.length === 0 || isSpent || nextLook === looks.at(-1)) return { result, comparison };
  }
}
