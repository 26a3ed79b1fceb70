import { type Command, Option } from "commander";
import { HARNESSES, ROUNDS, TIME_MS, TOLERANCE_PERCENT } from "../measure/settings.js";
import { roundsOption, timeOption } from "./bench-options.js";
import type { BenchOptions } from "./bench-run.js";
import { integerIn } from "./support/options.js";

/** Enough for a median and a spread. Only a comparison needs more. */
const QUICK_ROUNDS = 3;

const EXAMPLES = `
Examples:
  splitq bench round-trip tso          two groups of cases
  splitq bench '*/1500' --html r.html  every case at 1500 bytes, with a report
  splitq bench --compare ../main       against another build, in turns`;

export function registerBench(program: Command): void {
  program
    .command("bench")
    .description("measure packet rates and latency, or compare them with another build's")
    .argument("[case...]", "a case's name or its leading parts; * stands for any one part")
    .option("--list", "print the names of the cases")
    .option("--json", "print JSON instead of a table")
    .addOption(new Option("--markdown", "print the tables as Markdown").conflicts("json"))
    .option("--html <file>", "also write a report with plots")
    .option("--capture <file>", "add the case replay/capture, which runs on this capture")
    .option("--compare <path>", "a build's folder or a saved --json result; exit 1 on a significant slowdown")
    .addOption(
      new Option("--tolerance <percent>", "the slowdown that --compare accepts")
        .argParser(integerIn(TOLERANCE_PERCENT.min, TOLERANCE_PERCENT.max))
        .default(TOLERANCE_PERCENT.usual),
    )
    .addOption(roundsOption(` (default: ${QUICK_ROUNDS}, or ${ROUNDS.usual} with --compare)`))
    .addOption(timeOption().default(TIME_MS.usual))
    .addOption(
      new Option("--harness <name>", "the library that times the cases").choices(HARNESSES).default("tinybench"),
    )
    .addHelpText("after", EXAMPLES)
    .action(async (patterns: string[], options: Omit<BenchOptions, "rounds"> & { rounds?: number }): Promise<void> => {
      const { runBench } = await import("./bench-run.js");
      const rounds = options.rounds ?? (options.compare === undefined ? QUICK_ROUNDS : ROUNDS.usual);
      await runBench(patterns, { ...options, rounds });
    });
}
