// What the control plane does with a memif connection. It carries frames itself while they must pass through the frame rings.
import { Drop, Limit, MemifFormat } from "../generated/constants";
import { copy } from "../packet/copy";
import { FrameRing } from "../ring/frame-ring";
import { addDrops, linkFrameAt } from "./frames";
import { Memif } from "./memif";
import { MemifQueue } from "./memif-queue";
import { maskInterrupts, receiveMemif, releaseMemif } from "./memif-receive";
import { commitMemif, reserveMemif } from "./memif-send";
import { clearEntry, describeEntries } from "./rings";

function resume(queue: MemifQueue): void {
  queue.position = (atomic.load<u16>(queue.ownCounter) - queue.ownLead) & MemifFormat.COUNTER_MASK;
  queue.limit = queue.position;
}

/** Starts at the first slots of a new connection, or else where another card left off. */
export function startMemif(memif: Memif, isNew: bool): void {
  for (let index: u32 = 0; index < memif.rxCount; index++) {
    const queue = memif.rxQueue(index);
    if (isNew && memif.isClient) queue.offer(0, queue.size);
    if (isNew) queue.advance(0);
    resume(queue);
  }
  for (let index: u32 = 0; index < memif.txCount; index++) {
    if (isNew) memif.txQueue(index).advance(0);
    resume(memif.txQueue(index));
  }
  maskInterrupts(memif, true);
}

/** Copies a burst from the peer to a frame ring, and returns how many frames. */
export function carryFromMemif(memif: Memif, ring: FrameRing, frames: usize): u32 {
  const count = receiveMemif(memif, frames, Limit.BURST);
  let index: u32 = 0;
  for (; index < count; index++) {
    const frame = linkFrameAt(frames, index);
    const entry = ring.reserve(frame.length);
    if (!entry.exists) break;
    clearEntry(entry);
    copy(FrameRing.bytesOf(entry), frame.data, frame.length);
    ring.commit(frame.length);
  }
  if (index === 0) return 0;
  releaseMemif(memif, linkFrameAt(frames, index - 1).next, index === count);
  ring.publish();
  return index;
}

/** Copies one Tx queue's oldest frames from a frame ring to the peer, and returns how many. */
export function carryToMemif(memif: Memif, ring: FrameRing, frames: usize): u32 {
  const waiting = describeEntries(ring, frames, Limit.BURST);
  if (waiting === 0) return 0;
  const queue = linkFrameAt(frames, 0).entry.queue;
  let count: u32 = 0;
  for (; count < waiting; count++) {
    const frame = linkFrameAt(frames, count);
    if (frame.entry.queue !== queue || frame.length > Limit.STAGE) break;
  }
  // Only a saved state can bring so long a frame, and no scratch buffer would hold it.
  if (count === 0) {
    addDrops(memif.drops, Drop.OVERSIZE, 1);
    ring.skip();
    ring.release();
    return 1;
  }
  count = reserveMemif(memif, 0, queue, frames, count);
  if (count === 0) return 0;
  for (let index: u32 = 0; index < count; index++) {
    const frame = linkFrameAt(frames, index);
    copy(frame.data, FrameRing.bytesOf(ring.entryAt(ring.read)), frame.length);
    ring.skip();
  }
  commitMemif(memif, queue, frames, count);
  ring.release();
  return count;
}
