// Frames to a memif peer. They are written straight into the buffers, unless they need a chain of them.
import { Drop, Limit, MemifAttention, MemifFormat } from "../generated/constants";
import { LinkFrame } from "../generated/LinkFrame";
import { copy } from "../packet/copy";
import { addDrops, following, linkFrameAt, NO_ENTRY } from "./frames";
import { Memif } from "./memif";
import { MemifQueue, nextDescriptor, Piece } from "./memif-queue";

/** A slot's empty buffer, as `capacity << 32 | address`; 0 if the client offers one that cannot be. */
function bufferAt(memif: Memif, queue: MemifQueue, position: u32): u64 {
  if (memif.isClient) return Piece.of(<u32>memif.region(0).start + queue.bufferOffsetAt(position), queue.bufferBytes);
  const descriptor = queue.descriptorAt(position);
  const piece = load<u64>(descriptor.address);
  const data = memif.locate(piece, descriptor.offset);
  if (data !== 0 && Piece.lengthOf(piece) > 0) return Piece.of(<u32>data, Piece.lengthOf(piece));
  memif.ask(MemifAttention.BROKEN);
  return 0;
}

function describePiece(memif: Memif, queue: MemifQueue, position: u32, flags: u32, length: u32): void {
  const descriptor = queue.descriptorAt(position);
  if (memif.isClient) {
    store<u64>(descriptor.address, Piece.of(flags, length));
    descriptor.offset = queue.bufferOffsetAt(position);
  } else {
    descriptor.flags = flags;
    descriptor.length = length;
  }
}

/** Finds the slots for a frame from a position on. One that the whole ring could not hold gets none, and still fits. */
function reserveChain(memif: Memif, queue: MemifQueue, start: u32, frame: LinkFrame, scratch: usize): bool {
  let at = start;
  frame.data = scratch;
  for (let room: u64 = 0; room < frame.length; at++) {
    if (at === queue.limit) {
      frame.next = start;
      return at - start === queue.size;
    }
    const buffer = bufferAt(memif, queue, at);
    if (buffer === 0) return false;
    room += Piece.lengthOf(buffer);
    if (at === start && room >= frame.length) frame.data = <u32>buffer;
  }
  frame.next = at;
  return true;
}

/** A client that has changed the buffers since it offered them gets a frame that is cut short. */
function scatter(memif: Memif, queue: MemifQueue, start: u32, frame: LinkFrame): void {
  if (frame.next === start) addDrops(memif.drops, Drop.OVERSIZE, 1);
  for (let at = start, done: u32 = 0; at !== frame.next; at++) {
    const buffer = bufferAt(memif, queue, at);
    const length = min(Piece.lengthOf(buffer), frame.length - done);
    copy(<u32>buffer, frame.data + done, length);
    describePiece(memif, queue, at, at + 1 === frame.next ? 0 : MemifFormat.NEXT, length);
    done += length;
  }
}

/** A client's hot loop, for as long as frames fit one buffer each. It describes them at once. Returns how many got theirs. */
function reserveOwnBuffers(memif: Memif, queue: MemifQueue, frames: usize, count: u32): u32 {
  const region = memif.region(0).start;
  const stride = queue.bufferStride;
  const capacity = queue.bufferBytes;
  const start = queue.position;
  const end = start + min(count, queue.limit - start);
  let frame = linkFrameAt(frames, 0);
  for (let at = start; at !== end; ) {
    const wrap = at + min(end - at, queue.untilWrap(at));
    let offset = queue.bufferOffsetAt(at);
    let descriptor = queue.descriptorAt(at);
    for (; at !== wrap; frame = following(frame), descriptor = nextDescriptor(descriptor), offset += stride) {
      const length = frame.length;
      if (length > capacity) return at - start;
      store<u64>(descriptor.address, Piece.of(0, length));
      descriptor.offset = offset;
      frame.data = region + offset;
      frame.entry = NO_ENTRY;
      frame.next = ++at;
    }
  }
  return end - start;
}

/** The same for a server. It describes none yet, since a frame's length takes the place of its buffer's. */
function reserveOfferedBuffers(memif: Memif, queue: MemifQueue, frames: usize, count: u32): u32 {
  const start = queue.position;
  const end = start + min(count, queue.limit - start);
  let at = start;
  for (let frame = linkFrameAt(frames, 0); at !== end; frame = following(frame)) {
    const descriptor = queue.descriptorAt(at);
    const piece = load<u64>(descriptor.address);
    const data = memif.locate(piece, descriptor.offset);
    if (data === 0) break;
    if (frame.length > Piece.lengthOf(piece)) break;
    frame.data = data;
    frame.entry = NO_ENTRY;
    frame.next = ++at;
  }
  return at - start;
}

function reserveSlots(memif: Memif, queue: MemifQueue, frames: usize, count: u32, scratch: usize): u32 {
  if (queue.limit - queue.position < count) memif.refresh(queue);
  let index = memif.isClient
    ? reserveOwnBuffers(memif, queue, frames, count)
    : reserveOfferedBuffers(memif, queue, frames, count);
  queue.described = memif.isClient ? index : 0;
  if (index === count) return count;
  memif.refresh(queue);
  // The peer has taken slots back.
  if (queue.limit - queue.position < index) return 0;
  for (let at = queue.position + index; index < count; index++) {
    const frame = linkFrameAt(frames, index);
    frame.entry = NO_ENTRY;
    if (!inline.always(reserveChain(memif, queue, at, frame, scratch + index * Limit.STAGE))) break;
    at = frame.next;
  }
  return index;
}

function queueIndexOf(memif: Memif, txQueue: u32): u32 {
  return txQueue < memif.txCount ? txQueue : txQueue % memif.txCount;
}

/** As Link.reserve. Workers that meet at one ring take turns: the ring is locked from here to the commit. */
export function reserveMemif(memif: Memif, worker: u32, txQueue: u32, frames: usize, count: u32): u32 {
  const queue = memif.txQueue(queueIndexOf(memif, txQueue));
  let fitting: u32 = 0;
  if (!memif.isShared || atomic.cmpxchg<u32>(queue.lockAddress, 0, 1) === 0) {
    fitting = reserveSlots(memif, queue, frames, count, memif.scratchOf(worker));
    if (fitting === 0 && memif.isShared) atomic.store<u32>(queue.lockAddress, 0);
  }
  // Nothing in the protocol says that there is room again.
  if (fitting < count) memif.ask(MemifAttention.BLOCKED);
  return fitting;
}

export function commitMemif(memif: Memif, txQueue: u32, frames: usize, count: u32): void {
  const queueIndex = queueIndexOf(memif, txQueue);
  const queue = memif.txQueue(queueIndex);
  let index = min(queue.described, count);
  let at = queue.position + index;
  for (; index < count; index++) {
    const frame = linkFrameAt(frames, index);
    if (frame.next === at + 1) inline.always(describePiece(memif, queue, at, 0, frame.length));
    else scatter(memif, queue, at, frame);
    at = frame.next;
  }
  if (at !== queue.position) {
    queue.advance(at);
    if (!(atomic.load<u16>(queue.ring.flagsAddress) & MemifFormat.MASKED)) memif.ask(1 << queueIndex);
  }
  if (memif.isShared) atomic.store<u32>(queue.lockAddress, 0);
}
