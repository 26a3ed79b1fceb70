import type { ChartConfiguration, ChartOptions, ScaleOptions } from "chart.js";
import type { Table } from "./table.js";

export interface Series {
  readonly label: string;
  /** A value, or a range to draw as a floating bar, for each of the plot's labels. */
  readonly values: readonly (number | [number, number] | null)[];
}

/** Horizontal bars, a row for each label. */
export interface BarPlot {
  readonly title: string;
  readonly axis: string;
  readonly labels: readonly string[];
  readonly series: readonly Series[];
}

export interface Axis {
  readonly title: string;
  readonly isLogarithmic?: boolean;
}

/** Points joined by lines, on two numeric axes. */
export interface LinePlot {
  readonly title: string;
  readonly x: Axis;
  readonly y: Axis;
  readonly lines: readonly { readonly label: string; readonly points: readonly (readonly [x: number, y: number])[] }[];
}

export type Plot = BarPlot | LinePlot;

export interface Page {
  readonly title: string;
  readonly notes: readonly string[];
  readonly plots: readonly Plot[];
  readonly tables: readonly Table[];
}

/** From Okabe and Ito's palette, which colour-blind readers can tell apart. */
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#999999"];
const PLOT_FRAME_PX = 100;
const BAR_PX = 14;
const ROW_GAP_PX = 12;
const LINE_PLOT_PX = 320;

const STYLE = `
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
#plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(28rem, 100%), 1fr)); gap: 1.5rem; padding: 1rem 0 }
#plots div { position: relative; min-width: 0 }
section { overflow-x: auto }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.8rem; border-bottom: 1px solid #ddd; text-align: right; white-space: nowrap }
tr > :first-child { text-align: left }`;

const DRAW = `for (const canvas of document.querySelectorAll("canvas")) new Chart(canvas, JSON.parse(canvas.dataset.chart));`;

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function element(tag: string, text: string): string {
  return `<${tag}>${escapeHtml(text)}</${tag}>`;
}

function frameOf(title: string, datasets: number): ChartOptions<"bar"> & ChartOptions<"scatter"> {
  return {
    animation: false,
    maintainAspectRatio: false,
    plugins: { title: { display: true, text: title }, legend: { display: datasets > 1, position: "bottom" } },
  };
}

function lineChart({ title, x, y, lines }: LinePlot): ChartConfiguration<"scatter"> {
  const datasets = lines.map(({ label, points }, index) => ({
    label,
    data: points.map(([across, up]) => ({ x: across, y: up })),
    showLine: true,
    borderColor: COLOURS[index % COLOURS.length],
    backgroundColor: COLOURS[index % COLOURS.length],
  }));
  const scaleOf = ({ title: text, isLogarithmic }: Axis): ScaleOptions<"linear" | "logarithmic"> => ({
    ...(isLogarithmic ? { type: "logarithmic" } : { type: "linear", beginAtZero: true }),
    title: { display: true, text },
  });
  return {
    type: "scatter",
    data: { datasets },
    options: { ...frameOf(title, lines.length), scales: { x: scaleOf(x), y: scaleOf(y) } },
  };
}

function barChart({ title, axis, labels, series }: BarPlot): ChartConfiguration<"bar"> {
  const isRanges = series.some(({ values }) => values.some(Array.isArray));
  const datasets = series.map(({ label, values }, index) => ({
    label,
    data: [...values],
    backgroundColor: COLOURS[index % COLOURS.length],
    minBarLength: 2,
  }));
  return {
    type: "bar",
    data: { labels: [...labels], datasets },
    options: {
      indexAxis: "y",
      ...frameOf(title, series.length),
      scales: {
        x: { beginAtZero: !isRanges, title: { display: true, text: axis } },
        y: { grid: { display: false }, ticks: { autoSkip: false } },
      },
    },
  };
}

function plotHtml(plot: Plot): string {
  const height =
    "lines" in plot ? LINE_PLOT_PX : PLOT_FRAME_PX + plot.labels.length * (plot.series.length * BAR_PX + ROW_GAP_PX);
  const chart = escapeHtml(JSON.stringify("lines" in plot ? lineChart(plot) : barChart(plot)));
  const canvas = `<canvas role="img" aria-label="${escapeHtml(plot.title)}" data-chart="${chart}"></canvas>`;
  return `<div style="height: ${height}px">${canvas}</div>`;
}

function tableHtml(table: Table): string {
  const rows = table.map((row, index) => row.map((cell) => element(index === 0 ? "th" : "td", cell)).join(""));
  return `<section><table>${rows.map((row) => `<tr>${row}</tr>`).join("\n")}</table></section>`;
}

/** One HTML file that needs no network. */
export async function renderPage({ title, notes, plots, tables }: Page): Promise<string> {
  // Loaded only here, so that a command that writes no report does not read it.
  const { CHART_JS } = await import("./chart.generated.js");
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
${element("title", title)}
<style>${STYLE}</style>
${element("h1", title)}
${notes.map((note) => element("p", note)).join("\n")}
<div id="plots">${plots.map(plotHtml).join("\n")}</div>
${tables.map(tableHtml).join("\n")}
<script>${CHART_JS}</script>
<script>${DRAW}</script>
</html>
`;
}
