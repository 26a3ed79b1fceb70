import type BenchmarkJs from "benchmark";
import { Bench } from "tinybench";
import { MILLIS_PER_SECOND, NANOS_PER_MILLI } from "../engine/units.js";
import { median, quantile } from "../report/statistics.js";
import { type BenchCase, type Workload, withWorkload } from "./case.js";
import { type Harness, type Timing, WINDOWS } from "./settings.js";

/** Long beside a tick of the clock, and short beside a scheduler's time slice. */
const LEAST_TRIAL_MS = 0.2;
/** Several windows, so that one which only drained a backlog does not count. */
const BEST_SHARE = 0.1;

export interface TimedRound {
  readonly nsPerPacket: number;
  readonly bytesPerPacket: number | null;
  /** The time that the fastest tenth of the round's windows stayed under, if it had windows. */
  readonly bestNsPerPacket?: number | undefined;
}

/** Times `WINDOWS` calls of `window` and returns the milliseconds that each took. */
type Sampler = (window: Workload["run"], windowMs: number) => Promise<readonly number[]>;

async function sampleWithTinybench(window: Workload["run"]): Promise<readonly number[]> {
  const bench = new Bench({ iterations: WINDOWS, time: 0, warmup: false, retainSamples: true, throws: true });
  const [task] = await bench.add("window", window, { async: true }).run();
  if (task?.result.state !== "completed") throw new Error("tinybench did not finish");
  return task.result.latency.samples ?? [];
}

async function loadBenchmarkJs(): Promise<typeof BenchmarkJs> {
  try {
    return (await import("benchmark")).default;
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== "ERR_MODULE_NOT_FOUND") throw cause;
    throw new Error('Benchmark.js is not installed; add it with "npm install benchmark"', { cause });
  }
}

async function sampleWithBenchmarkJs(window: Workload["run"], windowMs: number): Promise<readonly number[]> {
  const Benchmark = await loadBenchmarkJs();
  // With a minimum time under one window's, each of its samples is one window.
  const minTime = windowMs / MILLIS_PER_SECOND / 2;
  // It pastes a function's source into a loop of its own. A bound function has none, and so is simply called.
  const benchmark = new Benchmark({ fn: window.bind(null), minSamples: WINDOWS, minTime, maxTime: -Infinity }).run();
  if (benchmark.error) throw benchmark.error;
  return benchmark.stats.sample.map((seconds) => seconds * MILLIS_PER_SECOND);
}

const SAMPLERS: Record<Harness, Sampler> = { tinybench: sampleWithTinybench, benchmark: sampleWithBenchmarkJs };

export function repeat(workload: Workload, runs: number, isAsync: boolean): void | Promise<void> {
  if (isAsync) return repeatAsync(workload, runs);
  for (let run = 0; run < runs; run++) workload.run();
}

async function repeatAsync(workload: Workload, runs: number): Promise<void> {
  for (let run = 0; run < runs; run++) await workload.run();
}

export interface Pace {
  readonly isAsync: boolean;
  readonly msARun: number;
}

/**
 * Lets the compilers and caches settle, and learns how long a run takes. It goes by the fastest of many short trials.
 * Trials that were interrupted would shrink the windows until most of them slipped between the interruptions, which
 * would flatter a case on a busy machine.
 */
export async function warmUp(workload: Workload, millis: number): Promise<Pace> {
  const firstRun = workload.run();
  const isAsync = firstRun !== undefined && typeof firstRun?.then === "function";
  await firstRun;
  const end = performance.now() + millis;
  let leastMsARun = Number.POSITIVE_INFINITY;
  for (let runs = 1; performance.now() < end || leastMsARun === Number.POSITIVE_INFINITY; ) {
    const start = performance.now();
    await repeat(workload, runs, isAsync);
    const elapsed = performance.now() - start;
    if (elapsed < LEAST_TRIAL_MS) runs *= 2;
    else leastMsARun = Math.min(leastMsARun, elapsed / runs);
  }
  return { isAsync, msARun: leastMsARun };
}

function bytesPerPacketOf({ packets, bytes }: Workload): number | null {
  return bytes ? bytes / packets : null;
}

export function roundOf(workload: Workload, msARun: number): TimedRound {
  return { nsPerPacket: (msARun * NANOS_PER_MILLI) / workload.packets, bytesPerPacket: bytesPerPacketOf(workload) };
}

/** A round whose windows took these times a packet. */
export function roundOfWindows(nsPerPacket: readonly number[], bytesPerPacket: number | null): TimedRound {
  return { nsPerPacket: median(nsPerPacket), bytesPerPacket, bestNsPerPacket: quantile(nsPerPacket, BEST_SHARE) };
}

/** One round of a case in this process. */
export function timeRound(benchCase: BenchCase, { harness, timeMs }: Timing): Promise<TimedRound> {
  return withWorkload(benchCase, async (workload: Workload): Promise<TimedRound> => {
    const { isAsync, msARun } = await warmUp(workload, timeMs / 2);
    const runs = Math.ceil(timeMs / WINDOWS / msARun);
    const windowsMs = await SAMPLERS[harness](() => repeat(workload, runs, isAsync), timeMs / WINDOWS);
    const windows = windowsMs.map((millis) => roundOf(workload, millis / runs).nsPerPacket);
    return roundOfWindows(windows, bytesPerPacketOf(workload));
  });
}
