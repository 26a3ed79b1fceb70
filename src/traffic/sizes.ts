/** Frame sizes, as people write them. A size includes the FCS, as RFC 2544's do. */
import { ensure } from "../engine/validation.js";

/** A size in bytes with the FCS; a list of sizes to take in turn; or "64-1518", "64,64,1518" or "imix". */
export type FrameSize = number | readonly number[] | string;

export interface SizeBounds {
  readonly least: number;
  readonly most: number;
}

/** The simple IMIX: seven small frames, four middling and one large. */
const IMIX = [64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 594, 64];
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

/** Every size once, in an order that spreads small and large ones evenly over any stretch. */
function scatter(first: number, last: number): number[] {
  const place = (size: number): number => (size * GOLDEN_RATIO) % 1;
  return Array.from({ length: last - first + 1 }, (_, step) => first + step).sort((a, b) => place(a) - place(b));
}

/** The sizes to send, round and round. IMIX's smallest grows to what the headers need. `name` leads an error. */
export function parseSizes(name: string, size: FrameSize, { least, most }: SizeBounds): number[] {
  const check = (bytes: number): number => {
    const bounds = `must be a whole number from ${least}, which the headers and the signature need, to ${most}`;
    ensure(Number.isInteger(bytes) && bytes >= least && bytes <= most, `${name}: ${bounds}, not ${bytes}`, RangeError);
    return bytes;
  };
  if (typeof size !== "string") return [size].flat().map(check);
  if (size.toLowerCase() === "imix") return IMIX.map((bytes) => check(Math.max(bytes, least)));
  if (/^\d+(,\d+)*$/.test(size)) return size.split(",").map(Number).map(check);
  const forms = 'a size such as 64, a range such as "64-1518", a list such as "64,64,1518", or "imix"';
  ensure(/^\d+-\d+$/.test(size), `${name}: ${JSON.stringify(size)} is not ${forms}`, RangeError);
  const [first = 0, last = 0] = size.split("-").map(Number).map(check);
  ensure(first <= last, `${name}: ${size} ends before it starts`, RangeError);
  return scatter(first, last);
}
