/** Latency in tables and plots. */

import { NANOS_PER_MICRO } from "../../engine/units.js";
import type { LinePlot } from "../../report/page.js";
import type { Latency } from "../../traffic/report.js";
import { time } from "./units.js";

export const LATENCY_HEADINGS = ["min", "median", "99%", "99.9%", "max"];
export const MICROSECONDS = { title: "latency, µs", isLogarithmic: true } as const;
export const UNITS_NOTE = "Sizes include the FCS. Bit rates also include the preamble and the gap between frames.";

export function latencyCells(latency: Latency | null): string[] {
  return [latency?.min, latency?.median, latency?.p99, latency?.p999, latency?.max].map(time);
}

/** For each latency, the percentage of frames that took at least as long. On logarithmic axes this shows the tail. */
function tailOf({ histogram }: Latency): [number, number][] {
  const total = histogram.reduce((sum, [, frames]) => sum + frames, 0);
  let left = total;
  return histogram.map(([nanos, frames]) => {
    left -= frames;
    return [nanos / NANOS_PER_MICRO, (100 * (left + frames)) / total];
  });
}

export function tailPlot(latencies: readonly (readonly [label: string, latency: Latency | null])[]): LinePlot {
  return {
    title: "Distribution of latency",
    x: MICROSECONDS,
    y: { title: "% of frames that took at least this long", isLogarithmic: true },
    lines: latencies.flatMap(([label, latency]) => (latency ? { label, points: tailOf(latency) } : [])),
  };
}
