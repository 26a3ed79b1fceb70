/** Moves a flag down to a lower bit, which needs no branch. */
export function moved(word: u32, from: u32, to: u32): u32 {
  return (word & from) / (from / to);
}
