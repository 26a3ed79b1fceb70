// Puts one packet into a driver's buffers: any length, any queue model, with or without header split.
import { RxCompletion } from "../../abi/rx-completion";
import { BufferQueue } from "../../generated/BufferQueue";
import { Drop, FrameStatus, Limit, Rxdid, RxFeature, RxField, RxStatus, Violation } from "../../generated/constants";
import { RxBuffer } from "../../generated/RxBuffer";
import { RxQueue } from "../../generated/RxQueue";
import { SingleRxBuffer } from "../../generated/SingleRxBuffer";
import { Sum } from "../../packet/checksum";
import { Frame } from "../../packet/frame";
import { settleWith } from "../../packet/verify";
import { happens } from "../chance";
import { checkOverrun, checkPostedBuffers } from "../checker/posted-buffers";
import { REFUSED } from "../dma/cursor";
import { report, reportWith } from "../findings";
import { Worker } from "../worker";
import { publishRx, RX_STRIDE } from "./burst";
import { describe, writeBack } from "./write-back";

/** Always true: a frame that is dropped is done with. */
export function dropRx(worker: Worker, queue: RxQueue, frame: Frame, reason: u32): bool {
  worker.countRxDrop(queue.vport, reason);
  frame.drop = reason;
  return true;
}

function readTail(buffers: BufferQueue): void {
  const position = buffers.ring.position;
  buffers.available = position.distanceTo(atomic.load<u32>(buffers.doorbell) % position.size);
  buffers.peak = max(buffers.peak, buffers.available);
}

/** A completion ring has no tail. A buffer that has not been posted again may belong to a completion not yet read. */
function wouldOverrun(queue: RxQueue, count: u32): bool {
  let unread = queue.large.peak - queue.large.available;
  if (queue.small !== queue.large) unread += queue.small.peak - queue.small.available;
  return unread + count >= queue.ring.position.size;
}

function readCheckedTail(worker: Worker, queue: RxQueue, buffers: BufferQueue): void {
  const known = buffers.available;
  readTail(buffers);
  if (buffers.checker) checkPostedBuffers(worker, queue, buffers, known);
}

function hasRoomAtTails(worker: Worker, queue: RxQueue, buffers: BufferQueue, count: u32): bool {
  readCheckedTail(worker, queue, queue.large);
  if (queue.small !== queue.large) readCheckedTail(worker, queue, queue.small);
  if (buffers.available < count) return false;
  const overruns = (queue.features & RxFeature.MAY_OVERRUN) !== 0 && wouldOverrun(queue, count);
  if (buffers.checker) checkOverrun(worker, queue, buffers, overruns);
  return !overruns;
}

function hasRoom(worker: Worker, queue: RxQueue, buffers: BufferQueue, count: u32): bool {
  if (queue.features & (RxFeature.MAY_OVERRUN | RxFeature.CHECKED))
    return hasRoomAtTails(worker, queue, buffers, count);
  if (buffers.available < count) readTail(buffers);
  return buffers.available >= count;
}

/** Pushes back until the queue's patience runs out, so that a dead driver cannot hold up its neighbours for ever. */
function starve(worker: Worker, queue: RxQueue, frame: Frame): bool {
  if (queue.patience === Infinity) return false;
  if (!queue.isStarved) {
    queue.isStarved = true;
    queue.starvedSince = worker.now;
  }
  const deadline = queue.starvedSince + queue.patience;
  if (worker.now >= deadline) return dropRx(worker, queue, frame, Drop.NO_BUFFER);
  worker.wakeAt(deadline);
  return false;
}

/** Copies the frame into `count` buffers and keeps their ids. Returns the frame's sum, or REFUSED after reporting a fault. */
function fill(worker: Worker, queue: RxQueue, buffers: BufferQueue, frame: Frame, headerBytes: u32, count: u32): u32 {
  const ring = buffers.ring;
  let total: u64 = 0;
  const posted = changetype<RxBuffer>(worker.rxDescriptor);
  let done = headerBytes;
  for (let piece: u32 = 0; piece < count; piece++) {
    const index = ring.position.next;
    const slot = ring.readableSlot(index, RX_STRIDE);
    if (!slot) {
      report(worker, buffers.label, Violation.DMA_UNMAPPED, index, ring.iovaOf(index, RX_STRIDE));
      return REFUSED;
    }
    changetype<RxCompletion>(posted).copyFrom(slot);
    const iova = queue.features & RxFeature.SINGLE ? changetype<SingleRxBuffer>(posted).payload : posted.payload;
    const length = min(frame.length - done, buffers.bufferBytes);
    const headerSum: u32 =
      piece === 0 && headerBytes > 0 ? queue.buffers.write(posted.header, frame.data, headerBytes) : 0;
    const payloadSum = headerSum === REFUSED ? REFUSED : queue.buffers.write(iova, frame.data + done, length);
    if (payloadSum === REFUSED) {
      const address = headerSum === REFUSED ? posted.header : iova;
      reportWith(worker, buffers.label, Violation.DMA_UNMAPPED, index, address, posted.address, RX_STRIDE);
      return REFUSED;
    }
    total += Sum.placedAt(payloadSum, done) + headerSum;
    store<u16>(worker.rxBufferIds + (piece << 1), posted.id);
    done += length;
    buffers.available--;
    ring.position.advance();
  }
  return Sum.fold(total);
}

function headersOverflow(queue: RxQueue, headerBytes: u32): bool {
  if (headerBytes > queue.headerBufferBytes) return true;
  return (queue.features & RxFeature.FAULTS) !== 0 && happens(queue.randomAddress, queue.faults.headerOverflowChance);
}

/** For an inspected frame and an open queue. False if the sender must try again. */
export function place(worker: Worker, queue: RxQueue, frame: Frame): bool {
  let headerBytes = queue.features & RxFeature.HEADER_SPLIT ? frame.headersEnd : 0;
  const overflows = headerBytes > 0 && headersOverflow(queue, headerBytes);
  if (overflows) headerBytes = 0;
  const payload = frame.length - headerBytes;
  let isSmall = queue.smallBytes > 0 && payload <= queue.smallBytes && !(frame.status & FrameStatus.COALESCED);
  // AF_XDP gives both buffer queues one size, and may have too few buffers to fill the second.
  if (isSmall && queue.smallBytes === queue.large.bufferBytes) isSmall = hasRoom(worker, queue, queue.small, 1);
  const buffers = isSmall ? queue.small : queue.large;
  const count: u32 = payload <= buffers.bufferBytes ? 1 : (payload + buffers.bufferBytes - 1) / buffers.bufferBytes;
  if (count >= min(min(buffers.ring.position.size, queue.ring.position.size), Limit.RX_PIECES)) {
    return dropRx(worker, queue, frame, Drop.OVERSIZE);
  }
  if (!hasRoom(worker, queue, buffers, count)) return starve(worker, queue, frame);
  const frameSum = fill(worker, queue, buffers, frame, headerBytes, count);
  if (frameSum === REFUSED) return halt(worker, queue, frame);
  settleWith(frame, frameSum);

  const completion = changetype<RxCompletion>(worker.rxDescriptor);
  for (let piece: u32 = 0; piece < count; piece++) {
    if (piece + 1 === count) {
      describe(worker, queue, frame, frameSum, completion);
    } else {
      completion.clear();
      completion.format = Rxdid.FLEX_SPLITQ;
      completion.status = RxStatus.DD;
    }
    if (piece === 0 && overflows) completion.statusLow |= RxStatus.HBO;
    if (piece === 0 && headerBytes > 0) completion.headerWord |= headerBytes | RxField.SPH_M;
    const length = min(payload - piece * buffers.bufferBytes, buffers.bufferBytes);
    completion.lengthWord = length | (isSmall ? RxField.BUFQ_ID_M : 0);
    completion.bufferId = load<u16>(worker.rxBufferIds + (piece << 1));
    if (!writeBack(queue, completion)) {
      const index = queue.ring.position.next;
      report(worker, queue.label, Violation.DMA_UNMAPPED, index, queue.ring.iovaOf(index, RX_STRIDE));
      return halt(worker, queue, frame);
    }
  }
  queue.traffic.add(1, frame.length);
  queue.traffic.addCast(frame.cast, 1);
  if (queue.features & RxFeature.PUBLISH_EACH) publishRx(worker, queue);
  return true;
}

function halt(worker: Worker, queue: RxQueue, frame: Frame): bool {
  queue.label.halted = true;
  queue.plainBytes = 0;
  return dropRx(worker, queue, frame, Drop.BAD_DESCRIPTOR);
}
