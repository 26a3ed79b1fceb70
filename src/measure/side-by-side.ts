/**
 * Times cases that are set up together and take turns of a fraction of a millisecond. A busy machine's speed changes from
 * one moment to the next, and turns this short give every case the same moments.
 */
import { mean } from "../report/statistics.js";
import { type BenchCase, type Workload, withWorkload } from "./case.js";
import { type Pace, repeat, roundOf, type TimedRound, warmUp } from "./harness.js";

/** Long beside the cost of changing sides, and short beside a scheduler's time slice. */
const TURN_MS = 0.4;
const LEAST_TURNS = 4;
/** A turn starts with cold caches, so sides whose speeds are within this factor do the same number of runs in it. */
const ALIKE = 2;
const MICROS_PER_MS = 1000;

interface Runner extends Pace {
  readonly workload: Workload;
}

interface Side extends Runner {
  readonly runsATurn: number;
  readonly turns: Turn[];
}

interface Turn {
  readonly elapsedMs: number;
  /** Of all the process's threads. */
  readonly cpuMs: number;
  readonly hasWaited: boolean;
  readonly wasPreempted: boolean;
}

async function takeTurn({ workload, runsATurn, isAsync }: Side): Promise<Turn> {
  const before = process.resourceUsage();
  const start = performance.now();
  const running = repeat(workload, runsATurn, isAsync);
  if (running) await running;
  const elapsedMs = performance.now() - start;
  const after = process.resourceUsage();
  return {
    elapsedMs,
    cpuMs: (after.userCPUTime + after.systemCPUTime - before.userCPUTime - before.systemCPUTime) / MICROS_PER_MS,
    hasWaited: after.voluntaryContextSwitches > before.voluntaryContextSwitches,
    wasPreempted: after.involuntaryContextSwitches > before.involuntaryContextSwitches,
  };
}

/**
 * A turn's time without what another program or virtual machine took from it. That is unknown if the turn has also waited
 * of its own accord.
 */
function ownTimeOf({ elapsedMs, cpuMs, hasWaited, wasPreempted }: Turn): number | undefined {
  if (hasWaited) return wasPreempted ? undefined : elapsedMs;
  // A coarse CPU clock, as on Windows, shows no time at all for most turns.
  return cpuMs > 0 ? Math.min(elapsedMs, cpuMs) : elapsedMs;
}

/** The mean and not the median, which would leave out collections and any other cost that comes now and then. */
function roundOfSide({ workload, runsATurn, turns }: Side): TimedRound {
  const known = turns.map(ownTimeOf).filter((millis) => millis !== undefined);
  const times = known.length > turns.length / 2 ? known : turns.map(({ elapsedMs }) => elapsedMs);
  return roundOf(workload, mean(times) / runsATurn);
}

export interface RoundTimes {
  readonly warmUpMs: number;
  readonly timeMs: number;
}

async function takeTurns(runners: readonly Runner[], millis: number): Promise<Side[]> {
  const slowestMs = Math.max(...runners.map(({ msARun }) => msARun));
  const turnMs = Math.max(TURN_MS, slowestMs);
  const sides = runners.map((runner): Side => {
    const msARun = runner.msARun * ALIKE > slowestMs ? slowestMs : runner.msARun;
    return { ...runner, runsATurn: Math.round(turnMs / msARun), turns: [] };
  });
  for (let turn = 0; turn < Math.max(LEAST_TURNS, millis / turnMs); turn++) {
    for (const side of sides) side.turns.push(await takeTurn(side));
  }
  return sides;
}

/** Most of the warm-up is in turns too, or the side that warmed up first would start the colder. */
async function alternate(workloads: readonly Workload[], { warmUpMs, timeMs }: RoundTimes): Promise<TimedRound[]> {
  const cold: Runner[] = [];
  for (const workload of workloads) cold.push({ workload, ...(await warmUp(workload, TURN_MS)) });
  const warm = (await takeTurns(cold, warmUpMs)).map((side): Runner => {
    const fastestMs = side.turns.reduce((least, { elapsedMs }) => Math.min(least, elapsedMs), Number.POSITIVE_INFINITY);
    return { ...side, msARun: fastestMs / side.runsATurn };
  });
  return (await takeTurns(warm, timeMs)).map(roundOfSide);
}

/** One round of two cases of one name. The second is set up first, and the first is closed first. */
export function timeSideBySide(first: BenchCase, second: BenchCase, times: RoundTimes): Promise<TimedRound[]> {
  return withWorkload(second, (other) => withWorkload(first, (one) => alternate([one, other], times)));
}
