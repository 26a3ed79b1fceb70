/** Figures with their units, for people. */
import { formatNumber } from "../../report/table.js";

const THOUSAND = 1000;
const PERCENT = 100;

function scaled(value: number, units: readonly string[]): string {
  const power = Math.floor(Math.log10(Math.max(1, Number(value.toPrecision(3)))) / Math.log10(THOUSAND));
  const step = Math.min(power, units.length - 1);
  return `${formatNumber(value / THOUSAND ** step)} ${units[step]}`;
}

export function frameRate(pps: number): string {
  return scaled(pps, ["pps", "kpps", "Mpps"]);
}

export function bitRate(bitsPerSecond: number): string {
  return scaled(bitsPerSecond, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);
}

export function time(nanos: number | undefined): string {
  return nanos === undefined ? "-" : scaled(nanos, ["ns", "µs", "ms", "s"]);
}

export function percent(share: number): string {
  return `${Number((share * PERCENT).toPrecision(3))}%`;
}

export function whole(count: number): string {
  return count.toLocaleString("en-US");
}
