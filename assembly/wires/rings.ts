// Bursts in and out of a frame ring.
import { FrameEntry } from "../generated/FrameEntry";
import { VECTOR } from "../packet/checksum";
import { copy } from "../packet/copy";
import { FrameRing } from "../ring/frame-ring";
import { countBefore, following, linkFrameAt } from "./frames";

export function clearEntry(entry: FrameEntry): void {
  const zero = i32x4.splat(0);
  v128.store(entry.address, zero);
  v128.store(entry.address, zero, VECTOR);
  v128.store(entry.address, zero, 2 * VECTOR);
  v128.store(entry.address, zero, 3 * VECTOR);
}

/** Describes the oldest frames in `frames`, up to `most`, which is not 0. Returns how many. */
export function describeEntries(ring: FrameRing, frames: usize, most: u32): u32 {
  let at = ring.read;
  if (!ring.hasEntryAt(at)) return 0;
  const end = ring.knownPublished;
  const entries = ring.entries;
  const mask = ring.capacity - 1;
  const limit = linkFrameAt(frames, most);
  let frame = linkFrameAt(frames, 0);
  do {
    const entry = changetype<FrameEntry>(entries + (at & mask));
    const length = entry.length;
    at += FrameRing.spanOf(length);
    frame.data = FrameRing.bytesOf(entry);
    frame.length = length;
    frame.entry = entry;
    frame.next = at;
    frame = following(frame);
    if (at === end) break;
  } while (frame !== limit);
  return countBefore(frames, frame);
}

/** Gives each of `frames` a blank entry while there is room, and returns how many got one. */
export function reserveEntries(ring: FrameRing, queue: u32, frames: usize, count: u32): u32 {
  const entries = ring.entries;
  const mask = ring.capacity - 1;
  const limit = linkFrameAt(frames, count);
  let roomEnd = ring.knownReleased + ring.capacity;
  let at = ring.written;
  let frame = linkFrameAt(frames, 0);
  for (; frame !== limit; frame = following(frame)) {
    const length = frame.length;
    const entry = changetype<FrameEntry>(entries + (at & mask));
    at += FrameRing.spanOf(length);
    if (<i32>(roomEnd - at) < 0) {
      ring.knownReleased = atomic.load<u32>(ring.releasedAddress);
      roomEnd = ring.knownReleased + ring.capacity;
      if (<i32>(roomEnd - at) < 0) break;
    }
    inline.always(clearEntry(entry));
    entry.length = length;
    entry.queue = queue;
    frame.data = FrameRing.bytesOf(entry);
    frame.entry = entry;
    frame.next = at;
  }
  return countBefore(frames, frame);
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
