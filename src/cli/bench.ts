import { type Command, Option } from "commander";
import { BUDGET_SECONDS, HARNESSES, QUICK_ROUNDS, TIME_MS, TOLERANCE_PERCENT } from "../measure/settings.js";
import { roundsOption, timeOption } from "./bench-options.js";
import type { BenchOptions } from "./bench-run.js";
import { integerIn } from "./support/options.js";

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
    .addOption(roundsOption(` (default: ${QUICK_ROUNDS}, or with --compare as many as it takes)`))
    .addOption(
      new Option("--budget <seconds>", "how long --compare goes on while a case is inconclusive")
        .argParser(integerIn(BUDGET_SECONDS.min, BUDGET_SECONDS.max))
        .default(BUDGET_SECONDS.usual)
        .conflicts("rounds"),
    )
    .option("--strict", "exit 1 also when --compare is inconclusive")
    .addOption(timeOption().default(TIME_MS.usual))
    .addOption(
      new Option("--harness <name>", "the library that times the cases").choices(HARNESSES).default("tinybench"),
    )
    .addHelpText("after", EXAMPLES)
    .action(async (patterns: string[], options: BenchOptions): Promise<void> => {
      const { runBench } = await import("./bench-run.js");
      await runBench(patterns, options);
    });
}
