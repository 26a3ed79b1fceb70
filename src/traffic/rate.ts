/** Rates, as people write them. */

import { Limit } from "../abi/records/limits.js";
import { BYTE_BITS } from "../engine/units.js";
import { ensure } from "../engine/validation.js";

/** Frames or bits a second. The highest rate is infinitely many frames. */
export interface Rate {
  readonly perSecond: number;
  readonly unit: "frames" | "bits";
}

/** Before each frame come 8 bytes of preamble, and behind it a gap of 12 (IEEE 802.3). */
const PREAMBLE_AND_GAP = 20;

const MIN_RATE = 0.001;
const MAX_RATE = 1e13;
const PREFIXES: Readonly<Record<string, number>> = { "": 1, k: 1e3, m: 1e6, g: 1e9, t: 1e12 };
const RATE = /^(\d+\.?\d*(?:e\d+)?|\.\d+)\s*([kmgt]?)(pps|fps|bits?(?:\/s)?|bps|b\/s)?$/i;

/** The size of a frame of `length` bytes once it is padded and has its FCS. */
export function sizeOf(length: number): number {
  return Math.max(length, Limit.MIN_FRAME) + Limit.FCS_BYTES;
}

/** How many bit times a frame of this size takes on the line. */
export function lineBits(size: number): number {
  return (size + PREAMBLE_AND_GAP) * BYTE_BITS;
}

/** Reads "1Mpps", "2.5Gbit" or "max". A bare number counts frames. */
export function parseRate(rate: string | number): Rate {
  if (rate === "max") return { perSecond: Number.POSITIVE_INFINITY, unit: "frames" };
  const refuse = (problem: string): Error => new RangeError(`rate: ${JSON.stringify(rate)} ${problem}`);
  const [, digits, prefix = "", unit = ""] = typeof rate === "number" ? ["", `${rate}`] : (RATE.exec(rate) ?? []);
  ensure(digits !== undefined, 'is not a rate such as "1Mpps", "2.5Gbit" or "max"', refuse);
  ensure(!/^B(ps|\/s)/.test(unit), 'could mean bytes: write bits, as in "2.5Gbit"', refuse);
  ensure(unit !== "" || prefix === "", `needs a unit: ${digits}${prefix}pps or ${digits}${prefix}bit`, refuse);
  const perSecond = Number(digits) * (PREFIXES[prefix.toLowerCase()] as number);
  ensure(perSecond >= MIN_RATE && perSecond <= MAX_RATE, `must be from ${MIN_RATE} to ${MAX_RATE} a second`, refuse);
  return { perSecond, unit: /^b/i.test(unit) ? "bits" : "frames" };
}
