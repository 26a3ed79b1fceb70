// npm run fuzz:differential -- FOLDER: plays random traffic on this tree and on another built checkout, such as the
// last release, and fails at the first byte of a descriptor, buffer, frame or counter that differs.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { setImmediate } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { Command } from "commander";
import { UsageError } from "../../../src/cli/support/exit.js";
import { runGuarded, stopSignal } from "../../../src/cli/support/stop.js";
import { positiveNumber, wholeNumber } from "../../support/run-options.js";
import { useCheckedBuild } from "./checked-build.js";
import { Stage } from "./scenario.js";

interface Options {
  seconds: number;
  seed: number;
  input?: number;
}

async function compare(folder: string, { seconds, seed, input }: Options): Promise<void> {
  const theirDriver = resolve(folder, "test/support/raw-driver.ts");
  if (!existsSync(theirDriver)) throw new UsageError(`${folder} is not a checkout of splitq`);
  const theirs = new Stage(await import(pathToFileURL(theirDriver).href));
  useCheckedBuild();
  const ours = new Stage(await import("../../support/raw-driver.js"));
  const end = performance.now() + seconds * 1000;
  let [number, descriptors, frames] = [input ?? 0, 0, 0];
  do {
    try {
      const seen = ours.play(seed, number);
      assert.deepEqual(seen, theirs.play(seed, number));
      descriptors += seen.received.flat().length;
      frames += seen.wire.length;
    } catch (error) {
      console.error(error instanceof assert.AssertionError ? error.message : error);
      throw new Error(`to repeat: npm run fuzz:differential -- ${folder} --seed ${seed} --input ${number}`);
    }
    if (++number % 16 === 0) await setImmediate();
  } while (input === undefined && performance.now() < end && !stopSignal().aborted);
  console.log(
    `no difference in ${number - (input ?? 0)} scenarios (${descriptors} Rx descriptors, ${frames} frames on the wire), seed ${seed}`,
  );
}

const program = new Command("npm run fuzz:differential --")
  .argument("<folder>", "another checkout, in which `npm install` has been run")
  .option("--seconds <n>", "how long to go on", positiveNumber, 130)
  .option("--seed <n>", "the same seed gives the same scenarios", wholeNumber, Date.now() % 2 ** 31)
  .option("--input <n>", "play only the scenario with this number", wholeNumber)
  .exitOverride()
  .action(compare);

await runGuarded(() => program.parseAsync());
