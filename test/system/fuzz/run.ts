// npm run fuzz: gives each target mutated input for a while, and says how to repeat any failure.
import { setImmediate } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { Command } from "commander";
import { UsageError } from "../../../src/cli/support/exit.js";
import { runGuarded, stopSignal } from "../../../src/cli/support/stop.js";
import { positiveNumber, wholeNumber } from "../../support/run-options.js";
import { useCheckedBuild } from "./checked-build.js";

useCheckedBuild();
const { inputOf, TARGETS } = await import("./targets.js");

interface Options {
  seconds: number;
  seed: number;
  input?: number;
}

const HANG_SECONDS = 60;

/** A loop in the data path would never give this thread back, so another watches it. Word 0 counts the inputs. */
const WATCHER = `
  const { progress, command } = require("node:worker_threads").workerData;
  for (let seen = -1; seen !== progress[0]; Atomics.wait(progress, 1, 0, ${HANG_SECONDS * 1000})) seen = progress[0];
  require("node:fs").writeSync(2, "hang; to repeat: " + command + " " + progress[0] + "\\n");
  process.kill(process.pid, "SIGKILL");`;

async function fuzz(name: string, { seconds, seed, input }: Options): Promise<void> {
  const command = `npm run fuzz -- ${name} --seed ${seed} --input`;
  const progress = new Int32Array(new SharedArrayBuffer(8));
  const watcher = new Worker(WATCHER, { eval: true, execArgv: [], workerData: { progress, command } });
  const first = input ?? 0;
  const start = performance.now();
  progress[0] = first;
  try {
    do {
      await TARGETS[name].run(inputOf(TARGETS[name], seed, progress[0]));
      if (++progress[0] % 64 === 0) await setImmediate();
    } while (input === undefined && performance.now() - start < seconds * 1000 && !stopSignal().aborted);
  } catch (error) {
    console.error(error);
    throw new Error(`${name} failed; to repeat: ${command} ${progress[0]}`);
  } finally {
    await watcher.terminate();
  }
  console.log(
    `${name}: ${progress[0] - first} inputs in ${Math.round((performance.now() - start) / 1000)} s, seed ${seed}`,
  );
  stopSignal().throwIfAborted();
}

const program = new Command("npm run fuzz --")
  .argument("[targets...]", `any of ${Object.keys(TARGETS).join(", ")} (default: all)`)
  .option("--seconds <n>", "for each target", positiveNumber, 130)
  .option("--seed <n>", "the same seed gives the same inputs", wholeNumber, Date.now() % 2 ** 31)
  .option("--input <n>", "run only the input with this number", wholeNumber)
  .exitOverride()
  .action(async (names: string[], options: Options) => {
    const unknown = names.find((name) => !Object.hasOwn(TARGETS, name));
    if (unknown !== undefined) throw new UsageError(`there is no fuzz target "${unknown}"`);
    for (const name of names.length > 0 ? names : Object.keys(TARGETS)) await fuzz(name, options);
  });

await runGuarded(() => program.parseAsync());
