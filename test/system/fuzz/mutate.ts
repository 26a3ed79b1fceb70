import type { Random } from "../../../src/diagnostics/random.js";
import { concat } from "../../support/reference.js";

/** Numbers at which lengths and counts tend to go wrong. */
const EDGES = [
  0, 1, 2, 7, 8, 15, 16, 59, 60, 64, 87, 88, 127, 128, 255, 256, 512, 1024, 4096, 8160, 9728, 0x3fff, 0x7fff, 0xffff,
  0x10000, 0x3ffff, 0x7fffffff, 0xffffffff,
];
const MAX_BYTES = 1 << 16;

function putNumber(bytes: Uint8Array, at: number, random: Random): void {
  const value = (random.pick(EDGES) ?? 0) + random.below(3) - 1;
  const field = Array.from({ length: 1 << random.below(3) }, (_, index) => value >>> (8 * index));
  bytes.set((random.happens(0.3) ? field.reverse() : field).slice(0, bytes.length - at), at);
}

function changeOnce(bytes: Uint8Array, seeds: readonly Uint8Array[], random: Random): Uint8Array {
  // Headers come first, so the start gets more than its share.
  const at = random.below(random.happens(0.3) ? Math.min(bytes.length, 128) : bytes.length);
  const length = 1 + random.below(1 << random.below(8));
  const donor = random.pick(seeds) ?? bytes;
  const from = random.happens(0.5) ? at : random.below(donor.length);
  const piece = donor.subarray(from, from + length);
  const choice = random.below(16);
  if (choice < 4) bytes[at] ^= 1 << random.below(8);
  else if (choice < 6) bytes[at] = random.word();
  else if (choice < 7) bytes[at] += random.below(9) - 4;
  else if (choice < 11) putNumber(bytes, at, random);
  else if (choice < 13) bytes.set(piece.subarray(0, bytes.length - at), at);
  else if (choice < 14) return concat(bytes.subarray(0, at), piece, bytes.subarray(at));
  else if (choice < 15) return concat(bytes.subarray(0, at), bytes.subarray(at + length));
  else return concat(bytes.subarray(0, at), random.happens(0.5) ? donor.subarray(from) : []);
  return bytes;
}

/** One of the seeds with a few changes, or now and then with many. */
export function mutate(seeds: readonly Uint8Array[], random: Random): Uint8Array {
  let bytes: Uint8Array = Uint8Array.from(random.pick(seeds) ?? []);
  for (let left = 1 + random.below(1 << random.below(6)); left > 0; left--) bytes = changeOnce(bytes, seeds, random);
  return bytes.slice(0, MAX_BYTES);
}
