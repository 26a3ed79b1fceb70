/** What `throughput` shows. */
import type { Plot } from "../../report/page.js";
import type { Table } from "../../report/table.js";
import type { TrafficReport } from "../../traffic/report.js";
import type { Throughput, ThroughputReport, ThroughputResult, Trial } from "../../traffic/throughput.js";
import { ratesOfSearch, sizeName } from "./baseline.js";
import { LATENCY_HEADINGS, latencyCells, tailPlot, UNITS_NOTE } from "./latency.js";
import type { Presentation } from "./output.js";
import { bitRate, frameRate, percent, whole } from "./units.js";

const LIMITS = {
  wire: "the wire pushed back or refused frames",
  generator: "the generator could not keep up",
  rate: "--rate allowed no more",
} as const;

function askedRate(askedPps: number | null): string {
  return askedPps === null ? "max" : frameRate(askedPps);
}

export function progressOf({ results }: ThroughputReport, { askedPps, sent, lost }: TrafficReport): string {
  const { size, trials, pps } = results.at(-1) as ThroughputResult;
  const best = pps > 0 ? `; best so far ${frameRate(pps)}` : "";
  return `${sizeName(size)}, ${trials.length} trials done, at ${askedRate(askedPps)}: sent ${whole(sent)}, lost ${whole(lost)}${best}`;
}

function resultTable({ results, lossRatio }: ThroughputReport): Table {
  const row = (size: ThroughputResult["size"], loss: string, found: Throughput): string[] => {
    const rates = [frameRate(found.pps), bitRate(found.bitsPerSecond)];
    return [sizeName(size), loss, ...rates, found.limitedBy ?? "unfinished", ...latencyCells(found.latency)];
  };
  const rows = results.flatMap((result) => [
    row(result.size, "none", result),
    ...(result.withLoss ? [row(result.size, percent(lossRatio ?? 0), result.withLoss)] : []),
  ]);
  const [least, ...others] = LATENCY_HEADINGS;
  return [["size", "loss", "rate", "on the line", "limit", `latency: ${least}`, ...others], ...rows];
}

function trialTable({ results }: ThroughputReport): Table {
  const cells = ({ askedPps, pps, sent, received, lossRatio, isRepeated }: Trial): string[] => {
    const counts = [whole(sent), whole(received), percent(lossRatio)];
    return [askedRate(askedPps), frameRate(pps), ...counts, isRepeated ? "repeated" : ""];
  };
  const rows = results.flatMap(({ size, trials }) => trials.map((trial) => [sizeName(size), ...cells(trial)]));
  return [["trial", "asked", "rate", "sent", "received", "loss", ""], ...rows];
}

function notesOn({ results, isComplete, trialSeconds }: ThroughputReport): string[] {
  const notDevice = Object.entries(LIMITS).flatMap(([limit, cause]) => {
    const limited = results.filter(({ limitedBy, withLoss }) => limitedBy === limit || withLoss?.limitedBy === limit);
    const sizes = limited.map(({ size }) => sizeName(size)).join(", ");
    return sizes ? `At ${sizes} ${cause}, so the device's own limit was not found.` : [];
  });
  return [
    `Each trial sent for ${trialSeconds} s.${isComplete ? "" : " The search was cut short."}`,
    ...notDevice,
    UNITS_NOTE,
  ];
}

function plotsOf({ results, lossRatio }: ThroughputReport): Plot[] {
  const bars = (title: string, axis: string, pick: (found: Throughput) => number): Plot => ({
    title,
    axis,
    labels: results.map(({ size }) => sizeName(size)),
    series: [
      { label: "no loss", values: results.map(pick) },
      ...(lossRatio
        ? [{ label: `${percent(lossRatio)} loss`, values: results.map(({ withLoss }) => withLoss && pick(withLoss)) }]
        : []),
    ],
  });
  const lossLines = results.map(({ size, trials }) => ({
    label: sizeName(size),
    points: trials
      .filter(({ isRepeated }) => !isRepeated)
      .map((trial) => [trial.pps / 1e6, trial.lossRatio * 100] as const)
      .sort(([a], [b]) => a - b),
  }));
  return [
    bars("Throughput in frames", "Mpps", ({ pps }) => pps / 1e6),
    bars("Throughput on the line", "Gbit/s", ({ bitsPerSecond }) => bitsPerSecond / 1e9),
    { title: "Loss", x: { title: "Mpps sent", isLogarithmic: true }, y: { title: "% lost" }, lines: lossLines },
    tailPlot(results.map(({ size, latency }) => [sizeName(size), latency])),
  ];
}

function failureOf({ results }: ThroughputReport): string | undefined {
  const failed = results.find(({ pps, limitedBy, withLoss }) => limitedBy !== null && pps === 0 && !withLoss?.pps);
  if (!failed) return undefined;
  if (failed.trials.some(({ received }) => received > 0))
    return `frames were lost at every rate at ${sizeName(failed.size)}`;
  return `no frame of ${sizeName(failed.size)} came back intact: check the wires, the addresses, the MTU and --gateway`;
}

export function presentSearch(report: ThroughputReport): Presentation {
  return {
    report,
    rates: ratesOfSearch(report),
    tables: [resultTable(report)],
    notes: notesOn(report),
    plots: plotsOf(report),
    details: [trialTable(report)],
    failure: failureOf(report),
  };
}
