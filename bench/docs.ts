// npm run bench:docs: measures everything, prints the tables, puts them into docs/performance.md and redraws its plot.
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Command } from "commander";
import { chromium } from "playwright-core";
import { roundsOption, showProgress } from "../src/cli/bench-options.js";
import { runGuarded, stopSignal } from "../src/cli/support/stop.js";
import { buildIn, THIS_BUILD } from "../src/measure/build.js";
import { builtInCases } from "../src/measure/cases/index.js";
import type { BenchResult } from "../src/measure/result.js";
import { TIME_MS } from "../src/measure/settings.js";
import { mppsOf } from "../src/measure/tables.js";
import { type Contender, runInTurns } from "../src/measure/turns.js";
import { describeMachine } from "../src/report/machine.js";
import { type Plot, renderPage } from "../src/report/page.js";
import { markdownTable } from "../src/report/table.js";
import { bestRoundTables, featureCostTable, isFeatureCase } from "./case-tables.js";
import { buildPeers } from "./peers/dpdk.js";
import { bestOf, type Outcome, PEER_SCHEDULE, playAll, type StoppableSchedule } from "./peers/match.js";
import { loadMatches } from "./peers/matches.js";
import { describePeerRun, outcomeTable } from "./peers/outcomes.js";

const PAGE = join(THIS_BUILD, "docs/performance.md");
const PLOT = join(THIS_BUILD, "docs/performance.png");
const PLOT_WIDTH_PX = 860;
/** Enough for one of them to fall into a quiet moment of a busy host. */
const ROUNDS = 9;
const PLOTTED = /^(round-trip|two-threads|tso|route|flows|filter)\//;

/** Replaces what lies between `<!-- name -->` and `<!-- /name -->`. */
async function publish(name: string, markdown: string): Promise<void> {
  process.stdout.write(`${markdown}\n`);
  const page = await readFile(PAGE, "utf8");
  const section = new RegExp(`(?<=<!-- ${name} -->\n).*(?=<!-- /${name} -->)`, "s");
  if (!section.test(page)) throw new Error(`${PAGE} has lost its <!-- ${name} --> marks`);
  await writeFile(
    PAGE,
    page.replace(section, () => markdown),
  );
}

function plotOf(outcomes: readonly Outcome[]): Plot {
  return {
    title: "splitq and the fastest DPDK peer for each case",
    axis: "million packets a second",
    labels: outcomes.map(({ name }) => name),
    series: [
      { label: "splitq", values: outcomes.map(({ ours }) => mppsOf(bestOf(ours))) },
      { label: "DPDK", values: outcomes.map(({ peers }) => mppsOf(bestOf(peers[0]?.rounds ?? []))) },
    ],
  };
}

async function draw(plot: Plot, executablePath: string): Promise<void> {
  const browser = await chromium.launch({ executablePath });
  try {
    const page = await browser.newPage({
      viewport: { width: PLOT_WIDTH_PX, height: PLOT_WIDTH_PX },
      deviceScaleFactor: 1.5,
    });
    await page.setContent(await renderPage({ title: plot.title, notes: [], plots: [plot], tables: [] }));
    await page.locator("#plots").screenshot({ path: PLOT });
  } finally {
    await browser.close();
  }
}

async function timeCases(names: readonly string[], schedule: StoppableSchedule): Promise<BenchResult> {
  const build = buildIn(THIS_BUILD, undefined, schedule.signal);
  const ours: Contender = async (name, timing) => {
    const { timed, figures } = await build(name, timing);
    return { timed: timed && { ...timed, nsPerPacket: bestOf([timed]) }, figures };
  };
  const [result] = await showProgress((onProgress) => runInTurns([ours], names, { ...schedule, onProgress }));
  return result;
}

function describeRun({ machine }: BenchResult, { rounds }: StoppableSchedule): string {
  return `${describeMachine(machine)}; ${rounds} rounds.`;
}

const groups = await loadMatches();
const PARTS = [...groups.keys(), "features", "cases"];

async function refresh(chosen: string[], options: { rounds: number; chromium: string }): Promise<void> {
  const parts = chosen.length > 0 ? chosen : PARTS;
  const schedule = {
    harness: "tinybench",
    rounds: options.rounds,
    timeMs: TIME_MS.usual,
    signal: stopSignal(),
  } as const;
  const plotted: Outcome[] = [];
  for (const [group, matches] of groups) {
    if (!parts.includes(group)) continue;
    const version = await buildPeers();
    const outcomes = await showProgress((onProgress) =>
      playAll(matches, { ...schedule, timeMs: PEER_SCHEDULE.timeMs, onProgress }),
    );
    await publish(group, `${markdownTable(outcomeTable(outcomes))}\n${describePeerRun(version, outcomes)}\n`);
    plotted.push(...outcomes.filter(({ name }) => PLOTTED.test(name)));
  }
  if (parts.includes("rings") && parts.includes("applications")) await draw(plotOf(plotted), options.chromium);

  const names = (cases: readonly { name: string }[]): string[] => cases.map(({ name }) => name);
  if (parts.includes("features")) {
    const result = await timeCases(names(builtInCases({}).filter(isFeatureCase)), schedule);
    await publish("features", `${markdownTable(featureCostTable(result.cases))}\n${describeRun(result, schedule)}\n`);
  }
  if (parts.includes("cases")) {
    const matched = names([...groups.values()].flat());
    const rest = builtInCases({}).filter((each) => !isFeatureCase(each) && !matched.includes(each.name));
    const result = await timeCases(names(rest), schedule);
    await publish(
      "cases",
      [...bestRoundTables(result).map(markdownTable), `${describeRun(result, schedule)}\n`].join("\n"),
    );
  }
}

const program = new Command("bench:docs");
program
  .addArgument(program.createArgument("[part...]", "refresh only these parts").choices(PARTS))
  .addOption(roundsOption().default(ROUNDS))
  .option("--chromium <file>", "the browser that draws the plot", "/usr/bin/chromium")
  .exitOverride()
  .action(refresh);

await runGuarded(() => program.parseAsync());
