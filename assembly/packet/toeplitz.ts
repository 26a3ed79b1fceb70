// The Toeplitz hash is linear, so the control plane tabulates the hash of each value of each input byte.

const ENTRY_SHIFT: u32 = 2;
const TABLE_BYTES: u32 = 256 << ENTRY_SHIFT;

/** Each gives the share of some bytes that start `at` bytes into the hash's input. */
export class Toeplitz {
  @inline static ofByte(tables: usize, byte: u8, at: u32): u32 {
    return load<u32>(tables + ((<usize>byte) << ENTRY_SHIFT) + at * TABLE_BYTES);
  }

  @inline static ofBytes(tables: usize, first: u8, second: u8, third: u8, fourth: u8, at: u32): u32 {
    const front = Toeplitz.ofByte(tables, first, at) ^ Toeplitz.ofByte(tables, second, at + 1);
    return front ^ Toeplitz.ofByte(tables, third, at + 2) ^ Toeplitz.ofByte(tables, fourth, at + 3);
  }

  /** Four bytes in memory. */
  @inline static ofWord(tables: usize, word: usize, at: u32): u32 {
    return Toeplitz.ofBytes(tables, load<u8>(word), load<u8>(word, 1), load<u8>(word, 2), load<u8>(word, 3), at);
  }

  /** Four bytes as they were loaded. */
  @inline static ofValue(tables: usize, value: u32, at: u32): u32 {
    return Toeplitz.ofBytes(tables, <u8>value, <u8>(value >> 8), <u8>(value >> 16), <u8>(value >> 24), at);
  }
}

/** `length` is a multiple of four, and 36 at most. */
export function toeplitz(tables: usize, input: usize, length: u32): u32 {
  let hash: u32 = 0;
  for (let at: u32 = 0; at < length; at += 4) hash ^= Toeplitz.ofWord(tables + at * TABLE_BYTES, input + at, 0);
  return hash;
}
