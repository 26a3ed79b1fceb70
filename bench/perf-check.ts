// npm run perf:check: fails when a case executes more instructions, or allocates more, than its baseline.
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { selectOrRefuse } from "../src/cli/bench-options.js";
import { ExitStatus } from "../src/cli/support/exit.js";
import { runGuarded, stopSignal } from "../src/cli/support/stop.js";
import { formatTable } from "../src/cli/support/table.js";
import { INTERPRETER_ONLY } from "../src/measure/allocation.js";
import { runForJson, THIS_BUILD } from "../src/measure/build.js";
import { isSelected } from "../src/measure/select.js";
import {
  baselineText,
  type Counts,
  countsSchema,
  failuresOf,
  formatChange,
  LIMIT_PERCENT,
  readBaseline,
} from "./gate/baseline.js";
import { instrument } from "./gate/instrument.js";

interface Options {
  readonly update?: boolean;
  readonly module: string;
  readonly baseline: string;
}

const COUNT_SCRIPT = fileURLToPath(new URL("gate/count.ts", import.meta.url));

async function count(modulePath: string, patterns: readonly string[]): Promise<Counts> {
  const wasm = await readFile(modulePath);
  if (!WebAssembly.validate(wasm)) throw new Error(`${modulePath} is not a WebAssembly module`);
  const signal = stopSignal();
  const folder = await mkdtemp(join(tmpdir(), "splitq-gate-"));
  try {
    const instrumented = join(folder, "counting.wasm");
    await writeFile(instrumented, instrument(wasm));
    const args = [...process.execArgv, ...INTERPRETER_ONLY, COUNT_SCRIPT, instrumented, ...patterns];
    return countsSchema.parse(await runForJson(process.execPath, args, signal));
  } finally {
    await rm(folder, { recursive: true });
  }
}

function tableOf(baseline: Counts, counts: Counts): string {
  const rows = Object.entries(counts).map(([name, { instructionsPerPacket: now, heapBytesPerBurst }]) => {
    const before = baseline[name]?.instructionsPerPacket;
    return [
      name,
      now.toFixed(2),
      before?.toFixed(2) ?? "-",
      before ? formatChange(before, now) : "-",
      heapBytesPerBurst ?? "-",
    ];
  });
  return formatTable([["case", "instructions/packet", "baseline", "change", "heap bytes/burst"], ...rows]);
}

async function check(patterns: string[], { update, module, baseline: path }: Options): Promise<void> {
  // An update must be able to replace a baseline that is missing or damaged.
  const saved: Counts = await readBaseline(path).catch((error: unknown) => (update ? {} : Promise.reject(error)));
  const baseline = Object.fromEntries(Object.entries(saved).filter(([name]) => isSelected(name, patterns)));
  const counts = await count(module, patterns);
  selectOrRefuse(
    Object.keys(counts).map((name) => ({ name })),
    patterns,
  );
  process.stdout.write(tableOf(baseline, counts));
  if (update) return writeFile(path, baselineText(patterns.length === 0 ? counts : { ...saved, ...counts }));
  const failures = failuresOf(baseline, counts);
  if (failures.length === 0) {
    process.stdout.write(`Passed: no case has grown by ${LIMIT_PERCENT}%.\n`);
    return;
  }
  process.stderr.write(`${failures.join("\n")}\nIf this is intended, run: npm run perf:check -- --update\n`);
  process.exitCode = ExitStatus.failed;
}

const program = new Command("perf:check")
  .argument("[case...]", "only these cases, such as round-trip or tso/1448")
  .option("--update", "rewrite the baseline with today's counts")
  .option("--module <file>", "the release module", join(THIS_BUILD, "build/splitq.wasm"))
  .option("--baseline <file>", "the counts to hold it to", join(THIS_BUILD, "bench/baseline.json"))
  .exitOverride()
  .action(check);

await runGuarded(() => program.parseAsync());
