import { BYTE_BITS } from "../engine/units.js";
import type { ReplayCounts } from "../replay/tally.js";
import { type Cell, formatTable } from "./support/table.js";

const FORMAT_VERSION = 1;
const MEGA = 1e6;
const GIGA = 1e9;
const PREFIXES = { G: GIGA, M: MEGA, k: 1e3 };

export interface ReplaySummary extends ReplayCounts {
  version: number;
  /** False if damage, an error or Ctrl-C ended the replay early. */
  complete: boolean;
  seconds: number;
  mpps: number;
  gbps: number;
}

export function summarize(counts: ReplayCounts, seconds: number, complete: boolean): ReplaySummary {
  const mpps = counts.packets / seconds / MEGA;
  const gbps = (counts.bytes * BYTE_BITS) / seconds / GIGA;
  return { version: FORMAT_VERSION, complete, ...counts, seconds, mpps, gbps };
}

/** The title stands on the first row only. */
function section(title: string, rows: [name: string, count: number][]): Cell[][] {
  return rows.map((row, index) => [index === 0 ? title : "", ...row]);
}

const threeDigits = (value: number): number => Number(value.toPrecision(3));

function scaled(value: number, unit: string): string {
  const [prefix, factor] = Object.entries(PREFIXES).find(([, least]) => value >= least) ?? ["", 1];
  return `${threeDigits(value / factor)} ${prefix}${unit}`;
}

function formatMigrations({ migrations }: ReplaySummary): string {
  if (!migrations) return "";
  const { count, packets, totalPauseMillis, maxPauseMillis } = migrations;
  const pauses = `mean pause ${threeDigits(totalPauseMillis / count)} ms, longest ${threeDigits(maxPauseMillis)} ms`;
  return `Migrations: ${count}, with ${packets} packets in the rings; ${pauses}\n`;
}

export function formatSummary(summary: ReplaySummary): string {
  const drops = Object.entries(summary.drops);
  const table = formatTable(
    [
      ...section("Frames", Object.entries({ read: summary.frames, segmented: summary.segmented })),
      ["Packets", "forwarded", summary.packets],
      ...section(
        "By queue",
        summary.queues.map((packets, queue) => [`queue ${queue}`, packets]),
      ),
      ...section("By type", Object.entries(summary.types)),
      ...section("Bad checksums", Object.entries(summary.badChecksums)),
      ...(drops.length > 0 ? section("Drops", drops) : [["Drops", "", 0]]),
    ],
    2,
  );
  const rates = `${scaled(summary.mpps * MEGA, "pps")}, ${scaled(summary.gbps * GIGA, "bit/s")}`;
  const rate = `Rate: ${rates} over ${threeDigits(summary.seconds)} s, reading and writing included\n`;
  return `${table}\n${formatMigrations(summary)}${rate}`;
}
