// Frames from a memif peer. They stay in its buffers, unless they lie in a chain of them.
import { Drop, Limit, MemifFormat, MemifLimit, MemifWaking, Mode } from "../generated/constants";
import { LinkFrame } from "../generated/LinkFrame";
import { copy } from "../packet/copy";
import { addDrops, following, linkFrameAt, NO_ENTRY } from "./frames";
import { Memif } from "./memif";
import { MemifQueue, nextDescriptor, Piece } from "./memif-queue";

function releaseSlots(memif: Memif, queue: MemifQueue, end: u32): void {
  if (memif.isClient) queue.offer(queue.position, end);
  // DPDK 22.11 sets NEXT in a frame's first descriptor, but never clears it.
  else if (queue.hasChains) for (let at = queue.position; at !== end; at++) queue.descriptorAt(at).flags = 0;
  queue.advance(end);
}

/** Joins the chain that starts at a position in `frame.data`, and sets its length and end. Returns one of Drop. */
function gather(memif: Memif, queue: MemifQueue, start: u32, frame: LinkFrame): u32 {
  let drop = Drop.NONE;
  let at = start;
  let piece: u64;
  frame.length = 0;
  queue.hasChains = true;
  do {
    const descriptor = queue.descriptorAt(at++);
    piece = load<u64>(descriptor.address);
    const data = memif.locate(piece, descriptor.offset);
    const length = Piece.lengthOf(piece);
    if (data === 0) drop = Drop.BAD_DESCRIPTOR;
    else if (length > Limit.FRAME - frame.length) drop = Drop.OVERSIZE;
    else {
      copy(frame.data + frame.length, data, length);
      frame.length += length;
    }
  } while (Piece.continues(piece) && at !== queue.limit);
  frame.next = at;
  return Piece.continues(piece) ? Drop.BAD_DESCRIPTOR : drop;
}

/** The hot loop: up to `most` frames that have one slot each, before the ring's wrap and in the first one's region. Returns how many. */
function describeRun(memif: Memif, queue: MemifQueue, start: u32, most: u32, first: LinkFrame): u32 {
  let descriptor = queue.descriptorAt(start);
  const regionIndex = descriptor.region;
  if (regionIndex >= MemifLimit.REGIONS) return 0;
  const regionStart = memif.region(regionIndex).start;
  const regionBytes = <u64>memif.region(regionIndex).bytes;
  if (regionStart === 0) return 0;
  const end = start + min(most, queue.untilWrap(start));
  let frame = first;
  let at = start;
  for (; at !== end; frame = following(frame), descriptor = nextDescriptor(descriptor)) {
    const piece = load<u64>(descriptor.address);
    const length = Piece.lengthOf(piece);
    const offset = descriptor.offset;
    if (!Piece.isLastIn(piece, regionIndex)) break;
    if (length > Limit.FRAME) break;
    if (<u64>offset + length > regionBytes) break;
    frame.data = regionStart + offset;
    frame.length = length;
    frame.entry = NO_ENTRY;
    frame.next = ++at;
  }
  return at - start;
}

function describeSlots(memif: Memif, queue: MemifQueue, frames: usize, most: u32): u32 {
  memif.refresh(queue);
  const end = queue.limit;
  let count: u32 = 0;
  for (let at = queue.position; at !== end && count < most; ) {
    const frame = linkFrameAt(frames, count);
    const run = describeRun(memif, queue, at, min(end - at, most - count), frame);
    at += run;
    count += run;
    if (run > 0) continue;
    frame.entry = NO_ENTRY;
    frame.data = memif.scratch + count * Limit.STAGE;
    const drop = gather(memif, queue, at, frame);
    at = frame.next;
    if (drop === Drop.NONE) {
      count++;
      continue;
    }
    // It is dropped once it is the oldest, so that it is counted only once.
    if (count > 0) break;
    addDrops(memif.drops, drop, 1);
    releaseSlots(memif, queue, at);
  }
  return count;
}

function nextQueue(memif: Memif): void {
  memif.current = memif.current + 1 === memif.rxCount ? 0 : memif.current + 1;
}

function describeAnyQueue(memif: Memif, frames: usize, most: u32): u32 {
  for (let tries = memif.rxCount; tries > 0; tries--) {
    const count = describeSlots(memif, memif.rxQueue(memif.current), frames, most);
    if (count > 0) return count;
    nextQueue(memif);
  }
  return 0;
}

export function maskInterrupts(memif: Memif, isMasked: bool): void {
  memif.isUnmasked = !isMasked;
  for (let index: u32 = 0; index < memif.rxCount; index++) {
    atomic.store<u16>(memif.rxQueue(index).ring.flagsAddress, <u16>(isMasked ? MemifFormat.MASKED : 0));
  }
}

/** As in Linux's NAPI, interrupts are off while frames come. They cost the peer a system call for each burst. */
export function receiveMemif(memif: Memif, frames: usize, most: u32): u32 {
  const count = describeAnyQueue(memif, frames, most);
  if (memif.isUnmasked) {
    if (count > 0) maskInterrupts(memif, true);
    return count;
  }
  if (count > 0) return count;
  const isAwake = atomic.load<u32>(memif.receiver.modeAddress) === Mode.RUNNING;
  if (isAwake && memif.waking !== MemifWaking.WHEN_IDLE) return 0;
  if (memif.waking === MemifWaking.NEVER) {
    memif.receiver.wake();
    return 0;
  }
  maskInterrupts(memif, false);
  return describeAnyQueue(memif, frames, most);
}

/** The frames before this position are done with. Returns whether more may wait. */
export function releaseMemif(memif: Memif, end: u32, isWholeBurst: bool): bool {
  const queue = memif.rxQueue(memif.current);
  releaseSlots(memif, queue, end);
  if (isWholeBurst) nextQueue(memif);
  return end !== queue.limit || memif.rxCount > 1;
}
