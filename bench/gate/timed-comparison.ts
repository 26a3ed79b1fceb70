// npm run bench:comparison: how often compareInTurns, with its defaults and on a busy machine, gives the right answer.
import { cp, mkdtemp, rm } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { Command } from "commander";
import { integerIn } from "../../src/cli/support/options.js";
import { runGuarded, stopSignal } from "../../src/cli/support/stop.js";
import { formatTable } from "../../src/cli/support/table.js";
import { runForJson, THIS_BUILD } from "../../src/measure/build.js";
import type { Comparison, Outcome } from "../../src/measure/compare.js";
import { describeMachine, thisMachine } from "../../src/report/machine.js";
import { median } from "../../src/report/statistics.js";
import { whileBusy } from "./busy.js";

const OUTCOMES: readonly Outcome[] = ["failed", "inconclusive", "passed"];
const TRIAL = join(THIS_BUILD, "bench/gate/timed-trial.js");
const MOST_TRIALS = 1000;

/** Each trial is a new process, so that the compilers start cold as they do in CI. */
async function rowOf(label: string, trials: number, args: readonly string[]): Promise<string[]> {
  const comparisons: Comparison[] = [];
  const seconds: number[] = [];
  const runTrial = async (): Promise<void> => {
    const start = performance.now();
    const comparison = (await runForJson(process.execPath, [TRIAL, ...args], stopSignal())) as Comparison;
    seconds.push((performance.now() - start) / 1000);
    comparisons.push(comparison);
    for (const { outcome, low, high, rounds } of comparison.cases) {
      console.error(`${label}: ${outcome}, ${low.toFixed(3)} to ${high.toFixed(3)} after ${rounds} rounds`);
    }
  };
  // As many at a time as there are cores, which shortens the wait and adds to the load.
  let started = 0;
  const lanes = Array.from({ length: availableParallelism() }, async (): Promise<void> => {
    while (started++ < trials) await runTrial();
  });
  await Promise.all(lanes);
  const tally = OUTCOMES.map((wanted) => `${comparisons.filter(({ outcome }) => outcome === wanted).length}`);
  const speed = median(comparisons.flatMap(({ cases }) => cases.map((entry) => entry.speed)));
  return [label, `${trials}`, ...tally, speed.toFixed(3), median(seconds).toFixed(1)];
}

async function run({ trials }: { trials: number }): Promise<void> {
  // Inside the package, where "splitq" resolves.
  const folder = await mkdtemp(join(THIS_BUILD, "build/comparison-"));
  try {
    const copies = ["baseline", "candidate"].map((name) => join(folder, name));
    for (const copy of copies) await cp(join(THIS_BUILD, "examples/router"), copy, { recursive: true });
    const modules = copies.map((copy) => join(copy, "cases.js"));
    const rows = await whileBusy(async () => [
      await rowOf("10% more time", trials, [...modules, "1"]),
      await rowOf("unchanged", 2 * trials, [...modules, "0"]),
    ]);
    console.log(formatTable([["candidate", "trials", ...OUTCOMES, "median speed", "median seconds"], ...rows]));
    console.log(`${describeMachine(thisMachine())}; every core busy`);
  } finally {
    await rm(folder, { recursive: true });
  }
}

const program = new Command("bench:comparison")
  .option("--trials <n>", "slowed trials; there are twice as many unchanged ones", integerIn(1, MOST_TRIALS), 10)
  .exitOverride()
  .action(run);

await runGuarded(() => program.parseAsync());
