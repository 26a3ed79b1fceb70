import { BLOCK, VECTOR } from "./checksum";

function copyBlock(to: usize, from: usize): void {
  v128.store(to, v128.load(from));
  v128.store(to, v128.load(from, VECTOR), VECTOR);
  v128.store(to, v128.load(from, 2 * VECTOR), 2 * VECTOR);
  v128.store(to, v128.load(from, 3 * VECTOR), 3 * VECTOR);
}

/** Copies whole vectors from `start` on, until no more than one is left before `end`. */
export function copyVectors(target: usize, source: usize, start: u32, end: u32): void {
  const last = source + end - VECTOR;
  let from = source + start;
  let to = target + start;
  for (; from + (BLOCK - VECTOR) < last; from += BLOCK, to += BLOCK) inline.always(copyBlock(to, from));
  for (; from < last; from += VECTOR, to += VECTOR) v128.store(to, v128.load(from));
}

/** Copies between ranges that do not overlap. `memory.copy` is a call into the runtime, and bytewise on shared memory when its ends are aligned differently. */
export function copy(target: usize, source: usize, length: u32): void {
  if (length < VECTOR) {
    for (let at: u32 = 0; at < length; at++) store<u8>(target + at, load<u8>(source + at));
    return;
  }
  inline.always(copyVectors(target, source, 0, length));
  v128.store(target + length - VECTOR, v128.load(source + length - VECTOR));
}

function differs(to: usize, from: usize, at: u32): v128 {
  return v128.xor(v128.load(to + at), v128.load(from + at));
}

/**
 * The same for a block or more, but between the first block and the last it writes only those that differ. A line that is
 * not written stays in the cache of the core that read it last.
 */
export function copyChanges(target: usize, source: usize, length: u32): void {
  assert(length >= BLOCK);
  const last = (length - 1) & ~(BLOCK - 1);
  const end = source + last;
  inline.always(copyBlock(target, source));
  for (let from = source + BLOCK, to = target + BLOCK; from < end; from += BLOCK, to += BLOCK) {
    const front = v128.or(differs(to, from, 0), differs(to, from, VECTOR));
    const back = v128.or(differs(to, from, 2 * VECTOR), differs(to, from, 3 * VECTOR));
    if (v128.any_true(v128.or(front, back))) inline.always(copyBlock(to, from));
  }
  inline.always(copyVectors(target, source, last, length));
  v128.store(target + length - VECTOR, v128.load(source + length - VECTOR));
}
