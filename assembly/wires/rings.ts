// Bursts in and out of a frame ring.
import { Limit } from "../generated/constants";
import { FrameEntry } from "../generated/FrameEntry";
import { LinkFrame } from "../generated/LinkFrame";
import { VECTOR } from "../packet/checksum";
import { copy } from "../packet/copy";
import { FrameRing } from "../ring/frame-ring";

export function clearEntry(entry: FrameEntry): void {
  const zero = i32x4.splat(0);
  v128.store(entry.address, zero);
  v128.store(entry.address, zero, VECTOR);
  v128.store(entry.address, zero, 2 * VECTOR);
  v128.store(entry.address, zero, 3 * VECTOR);
}

/** Describes the oldest frames in `frames`, a burst at most, and returns how many. */
export function describeEntries(ring: FrameRing, frames: usize): u32 {
  let at = ring.read;
  if (!ring.hasEntryAt(at)) return 0;
  const end = ring.knownPublished;
  const entries = ring.entries;
  const mask = ring.capacity - 1;
  let count: u32 = 0;
  do {
    const entry = changetype<FrameEntry>(entries + (at & mask));
    const frame = changetype<LinkFrame>(frames + count * LinkFrame.BYTES);
    const length = entry.length;
    at += FrameRing.spanOf(length);
    frame.data = FrameRing.bytesOf(entry);
    frame.length = length;
    frame.entry = entry;
    frame.next = at;
  } while (++count < Limit.BURST && at !== end);
  return count;
}

/** Gives each of `frames` a blank entry while there is room, and returns how many got one. */
export function reserveEntries(ring: FrameRing, queue: u32, frames: usize, count: u32): u32 {
  const entries = ring.entries;
  const capacity = ring.capacity;
  let released = ring.knownReleased;
  let at = ring.written;
  for (let index: u32 = 0; index < count; index++) {
    const frame = changetype<LinkFrame>(frames + index * LinkFrame.BYTES);
    const length = frame.length;
    const next = at + FrameRing.spanOf(length);
    if (next - released > capacity) {
      released = atomic.load<u32>(ring.releasedAddress);
      ring.knownReleased = released;
      if (next - released > capacity) return index;
    }
    const entry = changetype<FrameEntry>(entries + (at & (capacity - 1)));
    inline.always(clearEntry(entry));
    entry.length = length;
    entry.queue = queue;
    frame.data = FrameRing.bytesOf(entry);
    frame.entry = entry;
    frame.next = next;
    at = next;
  }
  return count;
}

/** The bytes of the oldest entries that lie next to each other, `most` at most unless the first alone has more. */
export function measureRun(ring: FrameRing, most: u32): u32 {
  const start = ring.read;
  if (!ring.hasEntryAt(start)) return 0;
  const waiting = ring.knownPublished - start;
  const untilWrap = ring.capacity - (start & (ring.capacity - 1));
  if (waiting <= min(most, untilWrap)) return waiting;
  let bytes = FrameRing.spanOf(ring.entryAt(start).length);
  while (bytes < min(waiting, untilWrap)) {
    const longer = bytes + FrameRing.spanOf(ring.entryAt(start + bytes).length);
    if (longer > most) break;
    bytes = longer;
  }
  return bytes;
}

/** Publishes a run that was copied to the next entry. Its entries that start past the ring's end move to its start. */
export function publishRun(ring: FrameRing, bytes: u32): void {
  const run = ring.entryAt(ring.written).address;
  const untilWrap = ring.capacity - (ring.written & (ring.capacity - 1));
  if (bytes > untilWrap) {
    let kept: u32 = 0;
    while (kept < untilWrap) kept += FrameRing.spanOf(changetype<FrameEntry>(run + kept).length);
    copy(ring.entryAt(ring.written + kept).address, run + kept, bytes - kept);
  }
  ring.written += bytes;
  ring.publish();
}
