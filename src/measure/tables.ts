import { BYTE_BITS } from "../engine/units.js";
import { median, spread } from "../report/statistics.js";
import { formatNumber, markdownTable, markdownText, type Table } from "../report/table.js";
import { type CaseComparison, CONFIDENCE, type Comparison } from "./compare.js";
import type { BenchResult, CaseResult, FigureResult } from "./result.js";

const NS_PER_MICROSECOND = 1e3;

export function mppsOf(nsPerPacket: number): number {
  return NS_PER_MICROSECOND / nsPerPacket;
}

function caseRow({ name, bytesPerPacket, nsPerPacket }: CaseResult): string[] {
  const ns = median(nsPerPacket);
  const gigabits = bytesPerPacket === null ? "-" : formatNumber((bytesPerPacket * BYTE_BITS) / ns);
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
    ...cases.map(({ name, baselineNs, candidateNs, speed, low, high, verdict, outcome }) => [
      name,
      formatNumber(baselineNs),
      formatNumber(candidateNs),
      `${speed.toFixed(3)}x`,
      `${low.toFixed(3)} to ${high.toFixed(3)}`,
      outcome === "inconclusive" ? outcome : verdict,
    ]),
  ];
}

function describeOutcome({ cases, passed, outcome, tolerancePercent }: Comparison): string {
  const named = (isMeant: (entry: CaseComparison) => boolean): string =>
    cases
      .filter(isMeant)
      .map(({ name }) => name)
      .join(", ");
  if (!passed) return `Failed: more than ${tolerancePercent}% slower: ${named(({ verdict }) => verdict === "slower")}.`;
  if (outcome !== "inconclusive") return `Passed: no case is more than ${tolerancePercent}% slower.`;
  const open = named((entry) => entry.outcome === "inconclusive");
  if (open === "") return "Inconclusive: not every case was compared.";
  const advice = "Allow more time or a wider tolerance, or use a quieter machine.";
  return `Inconclusive: a slowdown of more than ${tolerancePercent}% is neither shown nor ruled out: ${open}. ${advice}`;
}

/** The sentences under a comparison's table. The last one is the outcome. */
export function comparisonNotes(comparison: Comparison): string[] {
  return [...comparison.warnings, describeOutcome(comparison)];
}

/** A table and the outcome, ready for a pull request or a job summary. */
export function comparisonToMarkdown(comparison: Comparison): string {
  const notes = comparisonNotes(comparison).map((note) => `${markdownText(note)}\n`);
  return [markdownTable(comparisonTable(comparison)), ...notes].join("\n");
}
