// npm run perf:check: `splitq gate` on splitq's own cases. It runs the sources, so only the engine need be built.
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { addGateOptions, type GateFlags, runGate } from "../src/cli/gate.js";
import { runGuarded } from "../src/cli/support/stop.js";

const CASES = fileURLToPath(new URL("gate/built-in-cases.ts", import.meta.url));
const BASELINE = fileURLToPath(new URL("baseline.json", import.meta.url));

const program = addGateOptions(new Command("perf:check"))
  .option("--baseline <file>", "the counts to hold the cases to", BASELINE)
  .exitOverride()
  .action((only: string[], flags: GateFlags) => runGate(CASES, only, flags));

await runGuarded(() => program.parseAsync());
