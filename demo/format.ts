import { BYTE_BITS } from "../src/engine/units.js";

const PREFIXES = ["", " k", " M", " G", " T"];
/** Counts below this are shown in full. */
const LONG_COUNT = 1e6;

/** Three digits and a metric prefix. */
export function formatRate(value: number): string {
  const rounded = Math.round(Number(value.toPrecision(3)));
  const power = Math.floor((String(rounded).length - 1) / 3);
  return power === 0 ? String(rounded) : `${(rounded / 1000 ** power).toPrecision(3)}${PREFIXES[power]}`;
}

export function formatBitRate(bytesPerSecond: number): string {
  return formatRate(bytesPerSecond * BYTE_BITS);
}

export function formatCount(count: number): string {
  return count < LONG_COUNT ? count.toLocaleString("en") : formatRate(count);
}
