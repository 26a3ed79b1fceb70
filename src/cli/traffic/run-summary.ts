/** What `generate` shows. */

import { NANOS_PER_MICRO } from "../../engine/units.js";
import type { LinePlot, Plot } from "../../report/page.js";
import { formatNumber, type Table } from "../../report/table.js";
import type { TrafficInterval, TrafficReport } from "../../traffic/report.js";
import { ratesOfRun } from "./baseline.js";
import { LATENCY_HEADINGS, latencyCells, MICROSECONDS, tailPlot, UNITS_NOTE } from "./latency.js";
import type { Presentation } from "./output.js";
import { bitRate, frameRate, percent, time, whole } from "./units.js";

const LIMITS = { wire: "the wire pushed back", generator: "the generator could send no faster" };
const MILLION = 1e6;

export function progressOf({ seconds, sent, received, lost, latency, timeline, pps }: TrafficReport): string {
  const counts = `sent ${whole(sent)}, received ${whole(received)}, lost ${whole(lost)}`;
  const median = latency ? `, median ${time(latency.median)}` : "";
  return `${seconds.toFixed(1)} s, ${frameRate(timeline.at(-1)?.pps ?? pps)}: ${counts}${median}`;
}

function countTable(report: TrafficReport): Table {
  const row = (name: "received" | "lost" | "corrupt" | "duplicated" | "reordered" | "untracked"): string[] => [
    name,
    whole(report[name]),
    report.sent > 0 ? percent(report[name] / report.sent) : "",
  ];
  return [
    ["frames", "count", "of sent", "rate", "on the line"],
    ["sent", whole(report.sent), "", frameRate(report.pps), bitRate(report.bitsPerSecond)],
    [...row("received"), frameRate(report.receivedPps)],
    ...(["lost", "corrupt", "duplicated", "reordered"] as const).map(row),
    ...(report.untracked > 0 ? [row("untracked")] : []),
    ["other traffic", whole(report.other)],
  ];
}

function notesOn({
  isComplete,
  seconds,
  askedPps,
  limitedBy,
  drops,
  sent,
  received,
  corrupt,
  untracked,
}: TrafficReport): string[] {
  const notes = [`It sent for ${formatNumber(seconds)} s${isComplete ? "" : ", and was cut short"}.`];
  const rate =
    askedPps === null ? "This is the highest rate" : `The rate is less than the ${frameRate(askedPps)} asked for`;
  if (limitedBy) notes.push(`${rate}: ${LIMITS[limitedBy]}.`);
  const dropped = Object.entries(drops).map(([reason, count]) => `${whole(count)} as ${reason}`);
  if (dropped.length > 0) notes.push(`The tester's own card or wire dropped frames: ${dropped.join(", ")}.`);
  if (received + corrupt === 0 && sent > untracked) notes.push("No test frame came back.");
  return [...notes, UNITS_NOTE];
}

function plotsOf({ timeline, latency }: TrafficReport): Plot[] {
  const line = (
    label: string,
    pick: (interval: TrafficInterval) => number | null,
    unit = 1,
  ): LinePlot["lines"][number] => ({
    label,
    points: timeline.flatMap((interval) => {
      const value = pick(interval);
      return value === null ? [] : [[interval.seconds, value / unit] as const];
    }),
  });
  const x = { title: "seconds" };
  const rates = [line("sent", ({ pps }) => pps, MILLION), line("received", ({ receivedPps }) => receivedPps, MILLION)];
  const latencies = [
    line("mean", ({ meanLatency }) => meanLatency, NANOS_PER_MICRO),
    line("max", ({ maxLatency }) => maxLatency, NANOS_PER_MICRO),
  ];
  return [
    { title: "Rate", x, y: { title: "Mpps" }, lines: rates },
    { title: "Loss", x, y: { title: "frames lost so far" }, lines: [line("lost", ({ lost }) => lost)] },
    ...(latency ? [{ title: "Latency", x, y: MICROSECONDS, lines: latencies }, tailPlot([["frames", latency]])] : []),
  ];
}

export function presentRun(report: TrafficReport): Presentation {
  const latency = [
    ["", ...LATENCY_HEADINGS],
    ["latency", ...latencyCells(report.latency)],
  ];
  return {
    report,
    rates: ratesOfRun(report),
    tables: [countTable(report), ...(report.latency ? [latency] : [])],
    notes: notesOn(report),
    plots: plotsOf(report),
  };
}
