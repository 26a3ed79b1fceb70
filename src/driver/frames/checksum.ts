/** The Internet checksum of RFC 1071, for the few fields that an application changes itself. */

const HALF_BITS = 16;
const ALL_ONES = 0xffff;

// Constants, which V8 inlines with no check that they are still the same functions.
const addHalves = (value: number): number => (value & ALL_ONES) + (value >>> HALF_BITS);

/** Adds the halves of a 32-bit sum, and their carry: the upper half of the sum plus itself rotated has both. */
const fold = (sum: number): number => (sum + ((sum << HALF_BITS) | (sum >>> HALF_BITS))) >>> HALF_BITS;

/**
 * The checksum of a header in which a field of 16 or 32 bits, at an even offset, has changed from `before` to `after`
 * (RFC 1624, equation 3). In UDP, leave a checksum of 0 as it is, and write 0xffff for a result of 0.
 */
export function mendChecksum(checksum: number, before: number, after: number): number {
  return fold((checksum ^ ALL_ONES) + addHalves(~before) + addHalves(after)) ^ ALL_ONES;
}

/** Over parts that each start at an even offset. */
export function checksumOf(...parts: readonly ArrayLike<number>[]): number {
  let sum = 0;
  for (const part of parts) {
    for (let at = 0; at < part.length; at += 2) sum = addHalves(sum + ((part[at] ?? 0) << 8) + (part[at + 1] ?? 0));
  }
  return fold(sum) ^ ALL_ONES;
}
