import { median, spread } from "../report/statistics.js";
import { formatNumber, markdownTable, markdownText, type Table } from "../report/table.js";
import { CONFIDENCE, type Comparison } from "./compare.js";
import type { BenchResult, CaseResult, FigureResult } from "./result.js";

const BITS_PER_BYTE = 8;
const NS_PER_MICROSECOND = 1e3;

export function mppsOf(nsPerPacket: number): number {
  return NS_PER_MICROSECOND / nsPerPacket;
}

function caseRow({ name, bytesPerPacket, nsPerPacket }: CaseResult): string[] {
  const ns = median(nsPerPacket);
  const gigabits = bytesPerPacket === null ? "-" : formatNumber((bytesPerPacket * BITS_PER_BYTE) / ns);
  const percent = (spread(nsPerPacket) * 100).toFixed(1);
  const best = formatNumber(Math.min(...nsPerPacket));
  return [name, formatNumber(mppsOf(ns)), gigabits, formatNumber(ns), `±${percent}%`, best];
}

function figureRow({ name, unit, values }: FigureResult): string[] {
  return [name, ...[median(values), Math.min(...values), Math.max(...values)].map(formatNumber), unit];
}

export function resultTables({ cases, figures }: BenchResult): Table[] {
  return [
    [["case", "Mpps", "Gbit/s", "ns/packet", "spread", "best ns"], ...cases.map(caseRow)],
    [["measure", "median", "least", "most", "unit"], ...figures.map(figureRow)],
  ].filter((table) => table.length > 1);
}

export function comparisonTable({ cases }: Comparison): Table {
  return [
    ["case", "baseline ns", "candidate ns", "speed", `${CONFIDENCE * 100}% interval`, "verdict"],
    ...cases.map(({ name, baselineNs, candidateNs, speed, low, high, verdict }) => [
      name,
      formatNumber(baselineNs),
      formatNumber(candidateNs),
      `${speed.toFixed(3)}x`,
      `${low.toFixed(3)} to ${high.toFixed(3)}`,
      verdict,
    ]),
  ];
}

/** The sentences under a comparison's table. The last one is the outcome. */
export function comparisonNotes({ cases, passed, tolerancePercent, warnings }: Comparison): string[] {
  const slower = cases.filter(({ verdict }) => verdict === "slower").map(({ name }) => name);
  const outcome = passed
    ? `Passed: no case is clearly more than ${tolerancePercent}% slower.`
    : `Failed: more than ${tolerancePercent}% slower: ${slower.join(", ")}.`;
  return [...warnings, outcome];
}

/** A table and the outcome, ready for a pull request or a job summary. */
export function comparisonToMarkdown(comparison: Comparison): string {
  const notes = comparisonNotes(comparison).map((note) => `${markdownText(note)}\n`);
  return [markdownTable(comparisonTable(comparison)), ...notes].join("\n");
}
