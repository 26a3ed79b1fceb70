import { stat } from "node:fs/promises";
import { buildIn, THIS_BUILD } from "../measure/build.js";
import { builtInCases } from "../measure/cases/index.js";
import { REPLAY_CASE } from "../measure/cases/replay.js";
import type { Comparison } from "../measure/compare.js";
import { decide, type Plan } from "../measure/decide.js";
import { describeRun, htmlReport } from "../measure/report.js";
import { type BenchResult, readResult } from "../measure/result.js";
import { isSelected } from "../measure/select.js";
import { type Harness, QUICK_ROUNDS } from "../measure/settings.js";
import { comparisonNotes, comparisonTable, comparisonToMarkdown, resultTables } from "../measure/tables.js";
import { oneByOne, runInTurns } from "../measure/turns.js";
import { markdownTable, withoutControls } from "../report/table.js";
import { selectOrRefuse, showProgress } from "./bench-options.js";
import { ExitStatus, UsageError } from "./support/exit.js";
import { checkReportPath, writeReport } from "./support/report-file.js";
import { stopSignal } from "./support/stop.js";
import { formatTable } from "./support/table.js";

export interface BenchOptions {
  readonly list?: boolean;
  readonly json?: boolean;
  readonly markdown?: boolean;
  readonly html?: string;
  readonly capture?: string;
  readonly compare?: string;
  readonly tolerance: number;
  readonly rounds?: number;
  readonly budget: number;
  readonly strict?: boolean;
  readonly time: number;
  readonly harness: Harness;
}

interface Outcome {
  readonly result: BenchResult;
  readonly comparison?: Comparison;
}

async function measure(names: string[], patterns: string[], options: BenchOptions, plan: Plan): Promise<Outcome> {
  const { compare, capture } = options;
  const ours = buildIn(THIS_BUILD, capture, plan.signal);
  if (compare === undefined) {
    return { result: (await runInTurns([ours], names, { ...plan, rounds: plan.rounds ?? QUICK_ROUNDS }))[0] };
  }
  if ((await stat(compare)).isDirectory()) {
    return decide(oneByOne([buildIn(compare, capture, plan.signal), ours], plan), names, plan);
  }
  const saved = await readResult(compare);
  const cases = saved.cases.filter(({ name }) => isSelected(name, patterns));
  const shared = names.filter((name) => cases.some((savedCase) => savedCase.name === name));
  if (shared.length === 0) throw new Error(`${compare} has none of the selected cases`);
  return decide(oneByOne([ours], plan), patterns.length === 0 ? shared : names, plan, { ...saved, cases });
}

function render({ result, comparison }: Outcome, { json, markdown }: BenchOptions): string {
  if (json) return `${JSON.stringify({ ...result, comparison }, null, 2)}\n`;
  if (comparison && markdown) return comparisonToMarkdown(comparison);
  const tables = comparison ? [comparisonTable(comparison)] : resultTables(result);
  const notes = [describeRun(result), ...(comparison ? comparisonNotes(comparison) : [])];
  const text = tables.map((table) => (markdown ? markdownTable(table) : formatTable(table)));
  return [...text, `${notes.map(withoutControls).join("\n")}\n`].join("\n");
}

export async function runBench(patterns: string[], options: BenchOptions): Promise<void> {
  const {
    capture,
    compare,
    html,
    harness,
    rounds,
    time: timeMs,
    budget: budgetSeconds,
    tolerance: tolerancePercent,
  } = options;
  if (options.strict && compare === undefined) throw new UsageError("--strict needs --compare");
  if (
    capture === undefined &&
    patterns.some((pattern) => pattern === REPLAY_CASE || REPLAY_CASE.startsWith(`${pattern}/`))
  ) {
    throw new UsageError(`${REPLAY_CASE} needs --capture FILE`);
  }
  // Only packet rates are compared.
  const cases = builtInCases({ capture }).filter((entry) => compare === undefined || "setUp" in entry);
  const names = selectOrRefuse(cases, patterns);
  if (options.list) {
    process.stdout.write(`${names.join("\n")}\n`);
    return;
  }
  if (capture !== undefined && !(await stat(capture)).isFile()) {
    throw new UsageError(`--capture needs a file that every round can read, and ${capture} is not one`);
  }
  if (html !== undefined) await checkReportPath(html, [capture, compare]);

  const outcome = await showProgress((onProgress) =>
    measure(names, patterns, options, {
      harness,
      rounds,
      timeMs,
      budgetSeconds,
      tolerancePercent,
      signal: stopSignal(),
      onProgress,
    }),
  );
  process.stdout.write(render(outcome, options));
  const verdict = outcome.comparison?.outcome;
  if (verdict === "failed" || (options.strict && verdict === "inconclusive")) process.exitCode = ExitStatus.failed;
  if (html !== undefined) await writeReport(html, await htmlReport(outcome.result, outcome.comparison));
}
