import { KeyTable } from "../../generated/KeyTable";

/** 2^64 over the golden ratio: it spreads keys that differ in any one byte. */
const HASH_MULTIPLIER: u64 = 0x9e3779b97f4a7c15;
export const KEY_WORD: u32 = 8;

/** A product's low bits depend on few of the input's, so the high half is folded in before each word. */
export function mix(digest: u64, word: u64): u64 {
  const sum = digest ^ word;
  return (sum ^ (sum >> 32)) * HASH_MULTIPLIER;
}

function holds(slot: usize, key: usize, bytes: u32): bool {
  let difference: u64 = 0;
  for (let at: u32 = 0; at < bytes; at += KEY_WORD) difference |= load<u64>(slot + at) ^ load<u64>(key + at);
  return difference === 0;
}

/** The slot with this key, or the free one where it would go. */
export function findSlot(table: KeyTable, key: usize): usize {
  const bytes = table.keyBytes;
  let digest: u64 = 0;
  for (let at: u32 = 0; at < bytes; at += KEY_WORD) digest = inline.always(mix(digest, load<u64>(key + at)));
  let index = <u32>(digest >> table.shift);
  let slot = table.slots + index * table.stride;
  while (!inline.always(holds(slot, key, bytes)) && load<u64>(slot) !== 0) {
    index = (index + 1) & <u32>(u64.MAX_VALUE >> table.shift);
    slot = table.slots + index * table.stride;
  }
  return slot;
}

/** The value for a key of two words that are at hand. Most flow rules, those on IPv4 addresses and ports, have such keys. */
export function findByPair(slots: usize, shift: u32, stride: u32, first: u64, second: u64): usize {
  let index = <u32>(inline.always(mix(inline.always(mix(0, first)), second)) >> shift);
  while (true) {
    const slot = slots + index * stride;
    const found = load<u64>(slot);
    if (((found ^ first) | (load<u64>(slot, KEY_WORD) ^ second)) === 0) return slot + 2 * KEY_WORD;
    if (found === 0) return slot + 2 * KEY_WORD;
    index = (index + 1) & <u32>(u64.MAX_VALUE >> shift);
  }
}

export function findValue<T>(table: KeyTable, key: usize): T {
  return changetype<T>(findSlot(table, key) + table.keyBytes);
}
