import { describeMachine } from "../report/machine.js";
import { type Plot, renderPage } from "../report/page.js";
import { median } from "../report/statistics.js";
import type { Comparison } from "./compare.js";
import type { BenchResult } from "./result.js";
import { comparisonNotes, comparisonTable, mppsOf, resultTables } from "./tables.js";

interface Bar {
  readonly name: string;
  readonly axis: string;
  readonly value: number;
}

/** One plot for each group of names, and for each unit within it. */
function plotsOf(bars: readonly Bar[]): Plot[] {
  const groups = new Map<string, { title: string; axis: string; labels: string[]; values: number[] }>();
  for (const { name, axis, value } of bars) {
    const [title = name, ...rest] = name.split("/");
    const key = `${title}/${axis}`;
    const group = groups.get(key) ?? { title, axis, labels: [], values: [] };
    group.labels.push(rest.join("/") || title);
    group.values.push(value);
    groups.set(key, group);
  }
  return [...groups.values()].map(({ values, ...plot }) => ({ ...plot, series: [{ label: plot.axis, values }] }));
}

function comparisonPlot({ cases }: Comparison): Plot {
  return {
    title: "Speed against the baseline",
    axis: "confidence interval (under 1 is slower)",
    labels: cases.map(({ name }) => name),
    series: [{ label: "interval", values: cases.map(({ low, high }) => [low, high]) }],
  };
}

export function describeRun({ machine, harness, cases, figures }: BenchResult): string {
  const counts = [...cases.map(({ nsPerPacket }) => nsPerPacket.length), ...figures.map(({ values }) => values.length)];
  const rounds = [...new Set([Math.min(...counts), Math.max(...counts)])].join(" to ");
  return `${describeMachine(machine)}; median of ${rounds} rounds under ${harness}`;
}

export function htmlReport(result: BenchResult, comparison?: Comparison): Promise<string> {
  const plots = plotsOf([
    ...result.cases.map(({ name, nsPerPacket }) => ({ name, axis: "Mpps", value: mppsOf(median(nsPerPacket)) })),
    ...result.figures.map(({ name, unit, values }) => ({ name, axis: unit, value: median(values) })),
  ]);
  return renderPage({
    title: "splitq benchmarks",
    notes: [
      `${result.date.slice(0, "yyyy-mm-dd".length)}: ${describeRun(result)}.`,
      ...(comparison ? comparisonNotes(comparison) : []),
    ],
    plots: comparison ? [comparisonPlot(comparison), ...plots] : plots,
    tables: [...(comparison ? [comparisonTable(comparison)] : []), ...resultTables(result)],
  });
}
