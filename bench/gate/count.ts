// The process that perf-check.ts starts, with the optimising compilers off. It prints every case's counts as JSON.
import { readFileSync } from "node:fs";
import { allocationOf } from "../../src/measure/allocation.js";
import { type Workload, withWorkload } from "../../src/measure/case.js";
import { builtInCases } from "../../src/measure/cases/index.js";
import { BURST } from "../../src/measure/cases/rig.js";
import { isSelected } from "../../src/measure/select.js";
import { type Nic, startNic } from "../../src/nic/nic.js";
import type { NicOptions } from "../../src/nic/options.js";
import { COUNTER, type Counts } from "./baseline.js";

/** Several times round every ring, so that what happens once a lap has its true share. */
const PACKETS = 16_384;

const [modulePath = "", ...patterns] = process.argv.slice(2);
const module = new WebAssembly.Module(readFileSync(modulePath));
const counters: WebAssembly.Global[] = [];

async function start(options: NicOptions): Promise<Nic> {
  // Time stands still, so that no timer falls due at a moment that differs from run to run.
  const nic = await startNic({ clock: () => 0, ...options }, { module });
  counters.push(Reflect.get(nic.parts.engine.exports, COUNTER));
  return nic;
}

function executed(): number {
  return counters.reduce((total, { value }) => total + Number(value), 0);
}

function count({ run, packets }: Workload, countsAllocation: boolean): Counts[string] {
  const runs = Math.ceil(PACKETS / packets);
  for (let done = 0; done < runs; done++) run();
  const before = executed();
  for (let done = 0; done < runs; done++) run();
  return {
    instructionsPerPacket: Number(((executed() - before) / (runs * packets)).toFixed(2)),
    heapBytesPerBurst: countsAllocation ? Math.round((allocationOf(run, runs) * BURST) / (runs * packets)) : null,
  };
}

const counts: Counts = {};
for (const entry of builtInCases({ start })) {
  if (!("setUp" in entry) || entry.uncounted === "all" || !isSelected(entry.name, patterns)) continue;
  counts[entry.name] = await withWorkload(entry, async (workload) => count(workload, entry.uncounted !== "allocation"));
  counters.length = 0;
}
process.stdout.write(`${JSON.stringify(counts)}\n`);
