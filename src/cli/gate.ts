import { type Command, InvalidArgumentError, Option } from "commander";
import { UnknownCaseError } from "../measure/select.js";
import { TIMEOUT_SECONDS, TOLERANCE_PERCENT } from "../measure/settings.js";
import { ExitStatus, UsageError } from "./support/exit.js";
import { integerIn, repeated } from "./support/options.js";
import { stopSignal } from "./support/stop.js";

export interface GateFlags {
  readonly baseline: string;
  readonly update?: boolean;
  readonly tolerance: number;
  readonly timeout: number;
  readonly import?: readonly string[];
  readonly json?: boolean;
  readonly markdown?: boolean;
}

const EXAMPLES = `
The module's default export is an array of cases: [{ name, setUp }].

Examples:
  splitq gate cases.mjs --baseline gate.json --update    record today's counts
  splitq gate cases.mjs --baseline gate.json             exit 1 if a count has grown
  splitq gate cases.mjs router --baseline gate.json      only the cases named router or router/...`;

function parseTolerance(text: string): number {
  const { min, max } = TOLERANCE_PERCENT;
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) <= max) return Number(text);
  throw new InvalidArgumentError(`It must be a number from ${min} to ${max}.`);
}

/** All but the module and the baseline. */
export function addGateOptions(command: Command): Command {
  return command
    .argument("[case...]", "a case's name or its leading parts; * stands for any one part")
    .option("--update", "write today's counts to the baseline")
    .option("--tolerance <percent>", "the growth that is accepted", parseTolerance, TOLERANCE_PERCENT.usual)
    .option(
      "--timeout <seconds>",
      "how long one call of a case may take",
      integerIn(TIMEOUT_SECONDS.min, TIMEOUT_SECONDS.max),
      TIMEOUT_SECONDS.usual,
    )
    .option("--import <module>", "load this before the cases, such as tsx; may be repeated", repeated)
    .option("--json", "print JSON instead of a table")
    .addOption(new Option("--markdown", "print Markdown, for a pull request").conflicts("json"));
}

export async function runGate(cases: string, only: readonly string[], flags: GateFlags): Promise<void> {
  const [{ gate }, { gateToMarkdown, gateToText }] = await Promise.all([
    import("../measure/gate/gate.js"),
    import("../measure/gate/format.js"),
  ]);
  const { baseline, update, tolerance: tolerancePercent, timeout: timeoutSeconds, import: imports } = flags;
  const options = { baseline, update, only, tolerancePercent, timeoutSeconds, imports, signal: stopSignal() };
  const result = await gate(cases, options).catch((cause: unknown) => {
    throw cause instanceof UnknownCaseError ? new UsageError(cause.message, { cause }) : cause;
  });
  const format = flags.markdown ? gateToMarkdown : gateToText;
  process.stdout.write(flags.json ? `${JSON.stringify(result, null, 2)}\n` : format(result));
  if (!result.passed) process.exitCode = ExitStatus.failed;
}

export function registerGate(program: Command): void {
  const command = program
    .command("gate")
    .description("count the work of your own cases, and fail if it has grown")
    .argument("<module>", "the file of cases, in JavaScript or TypeScript")
    .requiredOption("--baseline <file>", "the counts to hold the cases to");
  addGateOptions(command).addHelpText("after", EXAMPLES).action(runGate);
}
