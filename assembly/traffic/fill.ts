// The payload before a generated frame's signature: bytes that count up from zero, as RFC 2544 suggests.
// Both loops may touch a vector past the fill, where the signature lies.
import { VECTOR } from "../packet/checksum";

export class Fill {
  @inline static from(offset: u32): v128 {
    return i8x16.add(i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15), i8x16.splat(<i8>offset));
  }

  /** The part that begins `offset` bytes into the fill, before the signature is written. */
  @inline static write(start: usize, end: usize, offset: u32): void {
    let at = start;
    let bytes = Fill.from(offset);
    const step = i8x16.splat(<i8>VECTOR);
    for (; at + 3 * VECTOR < end; at += 4 * VECTOR) {
      const second = i8x16.add(bytes, step);
      const third = i8x16.add(second, step);
      const fourth = i8x16.add(third, step);
      v128.store(at, bytes);
      v128.store(at, second, VECTOR);
      v128.store(at, third, 2 * VECTOR);
      v128.store(at, fourth, 3 * VECTOR);
      bytes = i8x16.add(fourth, step);
    }
    for (; at < end; at += VECTOR) {
      v128.store(at, bytes);
      bytes = i8x16.add(bytes, step);
    }
  }

  @inline static isIntact(start: usize, end: usize): bool {
    const length = <u32>(end - start);
    if (length < VECTOR) return ctz(i8x16.bitmask(i8x16.ne(v128.load(start), Fill.from(0)))) >= <i32>length;
    const last = end - VECTOR;
    let wrong = v128.or(v128.xor(v128.load(start), Fill.from(0)), v128.xor(v128.load(last), Fill.from(last - start)));
    let at = (start + VECTOR) & ~(VECTOR - 1);
    let bytes = Fill.from(at - start);
    const step = i8x16.splat(<i8>VECTOR);
    for (; at + 3 * VECTOR < last; at += 4 * VECTOR) {
      const second = i8x16.add(bytes, step);
      const third = i8x16.add(second, step);
      const fourth = i8x16.add(third, step);
      const front = v128.or(v128.xor(v128.load(at), bytes), v128.xor(v128.load(at, VECTOR), second));
      const back = v128.or(v128.xor(v128.load(at, 2 * VECTOR), third), v128.xor(v128.load(at, 3 * VECTOR), fourth));
      wrong = v128.or(wrong, v128.or(front, back));
      bytes = i8x16.add(fourth, step);
    }
    for (; at < last; at += VECTOR) {
      wrong = v128.or(wrong, v128.xor(v128.load(at), bytes));
      bytes = i8x16.add(bytes, step);
    }
    return !v128.any_true(wrong);
  }
}
