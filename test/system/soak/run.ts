// npm run soak: runs each of the soak's set-ups for a share of the time, and watches the process's memory.
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { Command } from "commander";
import { runGuarded, stopSignal } from "../../../src/cli/support/stop.js";
import { positiveNumber, wholeNumber } from "../../support/run-options.js";
import { SETUPS, Soak } from "./soak.js";

const MIB = 1 << 20;
const CHANGES_PER_ROUND = 20;
/** Compiled code and the spare pages of the allocator come and go. */
const ALLOWED_GROWTH = { heapUsed: 8 * MIB, rss: 128 * MIB };

async function memoryAtRest(): Promise<NodeJS.MemoryUsage> {
  assert(globalThis.gc, "node needs --expose-gc");
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc();
    await setTimeout(100);
  }
  return process.memoryUsage();
}

async function soakAll({ seconds, seed }: { seconds: number; seed: number }): Promise<void> {
  console.log(`seed ${seed}`);
  let first: NodeJS.MemoryUsage | undefined;
  for (const setup of SETUPS) {
    const end = performance.now() + (seconds * 1000) / SETUPS.length;
    const soak = await Soak.start(setup, seed);
    do await soak.round(CHANGES_PER_ROUND);
    while (performance.now() < end && !stopSignal().aborted);
    await soak.finish();
    const memory = await memoryAtRest();
    first ??= memory;
    const [heapMiB, residentMiB] = [memory.heapUsed, memory.rss].map((bytes) => Math.round(bytes / MIB));
    console.log(JSON.stringify({ setup, ...soak.totals, heapMiB, residentMiB }));
    for (const kind of ["heapUsed", "rss"] as const) {
      assert(memory[kind] - first[kind] <= ALLOWED_GROWTH[kind], `the process's memory (${kind}) grows`);
    }
    stopSignal().throwIfAborted();
  }
}

const program = new Command("npm run soak --")
  .option("--seconds <n>", "in all", positiveNumber, 600)
  .option("--seed <n>", "decides the changes and faults, but not their timing", wholeNumber, Date.now() % 2 ** 31)
  .exitOverride()
  .action(soakAll);

await runGuarded(() => program.parseAsync());
