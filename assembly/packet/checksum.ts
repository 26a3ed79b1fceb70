// The Internet checksum (RFC 1071). Sums are taken in this machine's byte order and stored back the same way (section 2B),
// so a number in network order enters a sum swapped, and a swap is a shift by 8. Carries are deferred (section 2, item 1).

export const ALL_ONES: u32 = 0xffff;
export const VECTOR: u32 = 16;
/** The sum that a frame's `seed` completes starts here: on a whole vector, and before any L4 header. */
export const SUM_START: u32 = 16;
export const BLOCK: u32 = 4 * VECTOR;
/** Modulo 2^64. */
const INVERSE_OF_ALL_ONES: u64 = 0xfffe_fffe_fffe_ffff;
const NO_LANE: u8 = 0x80;
/** As a shuffle, read from offset n it keeps a vector's first n bytes, and from 16 + n it drops them. */
// biome-ignore format: the table has three vectors
const SLIDE: usize = memory.data<u8>([
  NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE,
  NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE,
  0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15,
  NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE,
  NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE, NO_LANE,
]);

export class Sum {
  /** Reduces to 16 bits. Only zero gives zero. */
  @inline static fold(wide: u64): u32 {
    const word = <u32>((wide + rotl<u64>(wide, 32)) >> 32);
    return (word + rotl<u32>(word, 16)) >> 16;
  }

  /** A 32-bit number that is not zero and adds the same to a sum, for less than a fold costs. `wide` is below 2^47. */
  @inline static narrow(wide: u64): u32 {
    return <u32>(wide >> 16) + <u32>(<u16>wide);
  }

  @inline static ofNumber(value: u32): u64 {
    return (<u64>value) << 8;
  }

  /** Of the sixteen bytes at `address`. */
  @inline static ofVectorAt(address: usize): u64 {
    return <u64>load<u32>(address) + load<u32>(address, 4) + load<u32>(address, 8) + load<u32>(address, 12);
  }

  /** Adding this takes a word out of a sum again (RFC 1624, section 3). A cast around `~` would widen first, and complement 64 bits. */
  @inline static without(word: u32): u64 {
    return <u64>(word ^ u32.MAX_VALUE);
  }

  /** Whether a sum that is not zero folds to all ones: that is, whether 65535 divides it, which one multiplication tells. */
  @inline static isAllOnes(wide: u64): bool {
    return wide * INVERSE_OF_ALL_ONES <= u64.MAX_VALUE / ALL_ONES;
  }

  /** The sum of bytes that start `offset` bytes into the summed range: at an odd place they change lanes (RFC 1071, section 2B). */
  @inline static placedAt(folded: u32, offset: u32): u64 {
    return (<u64>folded) << (<u64>((offset & 1) << 3));
  }

  /**
   * Small lanes with the same sum as wrapped ones. Counting the wraps needs the sum of the high halves only to within
   * 2^15, so averages will do, which take fewer instructions: over 64 KiB they and the low halves' carries are off by 2^12.
   */
  @inline static unwrap(lanes: v128, roughHighs: v128): v128 {
    const top = i32x4.shr_u(lanes, 16);
    const lost = i32x4.sub(roughHighs, top);
    const wraps = i32x4.sub(i32x4.shr_s(lost, 15), i32x4.shr_s(lost, 16));
    return i32x4.add(i32x4.sub(lanes, i32x4.shl(top, 16)), i32x4.add(top, wraps));
  }

  /**
   * Adds to the sums of `first` and `second` that of up to 64 KiB from `start` to `end`, and copies those bytes on the way if
   * asked. The vector before their end must be readable too. The 32-bit lanes wrap; summing their high halves beside them
   * recovers what the low halves came to, which is cheaper than widening.
   */
  @inline static ofVectors(
    first: v128,
    second: v128,
    target: usize,
    source: usize,
    start: u32,
    end: u32,
    copies: bool,
  ): u64 {
    assert(end >= start);
    let lanes = i32x4.add(first, second);
    let highs = i32x4.add(i32x4.shr_u(first, 16), i32x4.shr_u(second, 16));
    const last = source + end - VECTOR;
    let overlap = start + VECTOR - end;
    // The shortest frames get past both loops with one test.
    if (end > start + VECTOR) {
      overlap &= VECTOR - 1;
      let from = source + start;
      let to = target + start;
      if (end > start + BLOCK) {
        const lastBlock = last - (BLOCK - VECTOR);
        let quarters = i32x4.splat(0);
        do {
          const a = v128.load(from);
          const b = v128.load(from, VECTOR);
          const c = v128.load(from, 2 * VECTOR);
          const d = v128.load(from, 3 * VECTOR);
          if (copies) {
            v128.store(to, a);
            v128.store(to, b, VECTOR);
            v128.store(to, c, 2 * VECTOR);
            v128.store(to, d, 3 * VECTOR);
          }
          lanes = i32x4.add(lanes, i32x4.add(i32x4.add(a, b), i32x4.add(c, d)));
          quarters = i32x4.add(quarters, i32x4.shr_u(i16x8.avgr_u(i16x8.avgr_u(a, b), i16x8.avgr_u(c, d)), 16));
          from += BLOCK;
          to += BLOCK;
        } while (from < lastBlock);
        lanes = Sum.unwrap(lanes, i32x4.add(highs, i32x4.shl(quarters, 2)));
        highs = i32x4.shr_u(lanes, 16);
      }
      while (from < last) {
        const bytes = v128.load(from);
        if (copies) v128.store(to, bytes);
        lanes = i32x4.add(lanes, bytes);
        highs = i32x4.add(highs, i32x4.shr_u(bytes, 16));
        from += VECTOR;
        to += VECTOR;
      }
    }
    // The last vector overlaps the one before, so nothing past the end is read.
    const tail = v128.load(last);
    if (copies) v128.store(target + end - VECTOR, tail);
    const fresh = i8x16.swizzle(tail, v128.load(overlap, SLIDE + VECTOR));
    lanes = i32x4.add(lanes, fresh);
    highs = i32x4.add(highs, i32x4.shr_u(fresh, 16));
    const totals = i32x4.add(i32x4.sub(lanes, i32x4.shl(highs, 16)), highs);
    return <u64>i64x2.extract_lane(totals, 0) + <u64>i64x2.extract_lane(totals, 1);
  }
}

function sumFew(source: usize, length: u32): u32 {
  let total: u64 = 0;
  for (let at: u32 = 0; at < length; at++) total += Sum.placedAt(<u32>load<u8>(source + at), at);
  return Sum.fold(total);
}

export function sum(source: usize, length: u32): u32 {
  if (length < VECTOR) return sumFew(source, length);
  return Sum.fold(Sum.ofVectors(i32x4.splat(0), i32x4.splat(0), 0, source, 0, length, false));
}

export function copyAndSum(target: usize, source: usize, length: u32): u32 {
  if (length < VECTOR) {
    for (let at: u32 = 0; at < length; at++) store<u8>(target + at, load<u8>(source + at));
    return sumFew(target, length);
  }
  // A store that straddles two cache lines costs double, so the first few bytes go ahead. An odd number would change lanes.
  const ahead = <u32>(0 - target) & (VECTOR - 2);
  const start = v128.load(source);
  v128.store(target, start);
  const first = i8x16.swizzle(start, v128.load(SLIDE + ahead));
  return Sum.fold(Sum.ofVectors(first, i32x4.splat(0), target, source, ahead, length, true));
}

export function checksumOf(total: u64): u32 {
  return Sum.fold(total) ^ ALL_ONES;
}

/** In UDP zero means "no checksum", so a checksum of zero is sent as its other form (RFC 768). */
export function udpChecksumOf(total: u64): u32 {
  const checksum = checksumOf(total);
  return checksum === 0 ? ALL_ONES : checksum;
}
