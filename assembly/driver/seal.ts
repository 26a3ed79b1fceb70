// In strict mode a buffer that the application has given up is sealed, so that a write through a stale view shows.
import { VECTOR } from "../packet/checksum";

/** FNV's 32-bit prime. It is odd, so no later step can undo a change to one word. */
const MULTIPLIER: i32 = 0x0100_0193;

/** A hash of the whole vectors that end at `end` and lie behind `start`. It is never 0, which means "not sealed". */
export function sealOf(start: usize, end: usize): u32 {
  const multiplier = i32x4.splat(MULTIPLIER);
  let lanes = multiplier;
  for (let at = end - VECTOR; at >= start; at -= VECTOR) lanes = i32x4.mul(v128.xor(lanes, v128.load(at)), multiplier);
  const folded = i64x2.extract_lane(lanes, 0) * MULTIPLIER + i64x2.extract_lane(lanes, 1);
  return max<u32>(1, <u32>folded * MULTIPLIER + <u32>(folded >> 32));
}
