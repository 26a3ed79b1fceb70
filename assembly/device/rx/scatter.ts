// Places one packet that needs care: it takes several buffers, or one that lies across mappings; it is a tunnel's or a
// merged one; its queue is checked, has faults injected, or has no room.
import { RxCompletion } from "../../abi/rx-completion";
import { BufferQueue } from "../../generated/BufferQueue";
import { Drop, FrameStatus, Limit, RxFeature, RxStatus, Violation } from "../../generated/constants";
import { RxBuffer } from "../../generated/RxBuffer";
import { RxQueue } from "../../generated/RxQueue";
import { SingleRxBuffer } from "../../generated/SingleRxBuffer";
import { SUM_START, Sum } from "../../packet/checksum";
import { Frame } from "../../packet/frame";
import { describeTunnel } from "../../packet/tunnel";
import { happens } from "../chance";
import { checkOverrun, checkPostedBuffers } from "../checker/posted-buffers";
import { REFUSED } from "../dma/cursor";
import { report, reportWith } from "../findings";
import { Outcome } from "../outcome";
import { Worker } from "../worker";
import { closeRuns, dropRx, openCompletionRun, RX_STRIDE, readTail, roomForCompletions } from "./queue";
import { Variant, WriteBack } from "./write-back";

function readCheckedTail(worker: Worker, queue: RxQueue, buffers: BufferQueue): void {
  const known = buffers.available;
  readTail(buffers);
  if (buffers.checker) checkPostedBuffers(worker, queue, buffers, known);
}

function hasRoomAtTails(worker: Worker, queue: RxQueue, buffers: BufferQueue, count: u32): bool {
  readCheckedTail(worker, queue, queue.large);
  if (queue.small !== queue.large) readCheckedTail(worker, queue, queue.small);
  if (buffers.available < count) return false;
  const overruns = (queue.features & RxFeature.MAY_OVERRUN) !== 0 && count > roomForCompletions(queue);
  if (buffers.checker) checkOverrun(worker, queue, buffers, overruns);
  return !overruns;
}

function hasRoom(worker: Worker, queue: RxQueue, buffers: BufferQueue, count: u32): bool {
  if (queue.features & (RxFeature.MAY_OVERRUN | RxFeature.CHECKED))
    return hasRoomAtTails(worker, queue, buffers, count);
  if (buffers.available < count) readTail(buffers);
  return buffers.available >= count;
}

function chooseBuffers(worker: Worker, queue: RxQueue, frame: Frame, payloadBytes: u32): BufferQueue {
  if (payloadBytes > queue.smallBytes || frame.status & FrameStatus.COALESCED) return queue.large;
  // AF_XDP gives both buffer queues one size, and may have too few buffers to fill the second.
  const mayChoose = queue.smallBytes === queue.large.bufferBytes;
  return mayChoose && !hasRoom(worker, queue, queue.small, 1) ? queue.large : queue.small;
}

/** Pushes back until the queue's patience runs out, so that a dead driver cannot hold up its neighbours for ever. */
function starve(worker: Worker, queue: RxQueue, frame: Frame): Outcome {
  if (queue.patience === Infinity) return Outcome.PUSHED_BACK;
  if (!queue.isStarved) {
    queue.isStarved = true;
    queue.starvedSince = worker.now;
  }
  const deadline = queue.starvedSince + queue.patience;
  if (worker.now >= deadline) return dropRx(worker, queue, frame, Drop.NO_BUFFER);
  worker.wakeAt(deadline);
  return Outcome.PUSHED_BACK;
}

/**
 * Copies the frame into the next `count` buffers and keeps their ids. Returns the frame's sum, or REFUSED. It reports
 * the fault then, unless only a window is lacking.
 */
function fill(worker: Worker, queue: RxQueue, buffers: BufferQueue, frame: Frame, headerBytes: u32, count: u32): u32 {
  const ring = buffers.ring;
  const posted = changetype<RxBuffer>(worker.rxDescriptor);
  let total: u64 = 0;
  let done = headerBytes;
  let index = ring.position.next;
  for (let piece: u32 = 0; piece < count; piece++) {
    const slot = ring.readableSlot(index, RX_STRIDE);
    if (!slot) {
      if (!worker.awaitsWindow())
        report(worker, buffers.label, Violation.DMA_UNMAPPED, index, ring.iovaOf(index, RX_STRIDE));
      return REFUSED;
    }
    changetype<RxCompletion>(posted).copyFrom(slot);
    const iova = queue.features & RxFeature.SINGLE ? changetype<SingleRxBuffer>(posted).payload : posted.payload;
    const length = min(frame.length - done, buffers.bufferBytes);
    const headerSum: u32 =
      piece === 0 && headerBytes > 0 ? queue.headers.write(posted.header, frame.data, headerBytes) : 0;
    const payloadSum = headerSum === REFUSED ? REFUSED : queue.buffers.write(iova, frame.data + done, length);
    if (payloadSum === REFUSED) {
      const address = headerSum === REFUSED ? posted.header : iova;
      if (!worker.awaitsWindow())
        reportWith(worker, buffers.label, Violation.DMA_UNMAPPED, index, address, posted.address, RX_STRIDE);
      return REFUSED;
    }
    total += Sum.placedAt(payloadSum, done) + headerSum;
    store<u16>(worker.rxBufferIds + (piece << 1), posted.id);
    done += length;
    index = ring.position.after(index);
  }
  return Sum.fold(total);
}

function headersOverflow(queue: RxQueue, headerBytes: u32): bool {
  if (headerBytes > queue.headerBufferBytes) return true;
  return (queue.features & RxFeature.FAULTS) !== 0 && happens(queue.randomAddress, queue.faults.headerOverflowChance);
}

function halt(worker: Worker, queue: RxQueue, frame: Frame): Outcome {
  queue.label.halted = true;
  return dropRx(worker, queue, frame, Drop.BAD_DESCRIPTOR);
}

function writeLast(
  worker: Worker,
  queue: RxQueue,
  frame: Frame,
  frameSum: u32,
  flags: u32,
  lengths: u32,
  bufferId: u32,
): void {
  let total = <u64>frameSum;
  for (let at: u32 = 0; at < SUM_START; at += sizeof<u32>()) total += Sum.without(load<u32>(frame.data + at));
  WriteBack.judge(frame, total);
  frame.seed = 0;
  const described =
    queue.features & RxFeature.TUNNELS && frame.mayBeTunnel ? describeTunnel(worker.layers, frame) : frame;
  const status = described.status;
  const isSpoilt =
    (queue.features & RxFeature.FAULTS) !== 0 && happens(queue.randomAddress, queue.faults.badChecksumChance);
  described.status |= isSpoilt && status & RxStatus.L3L4P ? flags | RxStatus.XSUM_L4E : flags;
  const features = queue.features | Variant.RARITIES;
  WriteBack.last(queue, features, queue.ring.slot, queue.nextReady, described, lengths, bufferId, total);
  // Another vport may yet get the frame.
  described.status = status;
  queue.traffic.add(1, frame.length);
}

/** For an open queue, and a frame with no open checksums. */
export function scatter(worker: Worker, queue: RxQueue, frame: Frame): Outcome {
  assert(queue.isOpen && !frame.hasOpenChecksums);
  closeRuns(queue);
  const ring = queue.ring;
  let headerBytes = queue.features & RxFeature.HEADER_SPLIT ? frame.headersEnd : 0;
  const overflows = headerBytes > 0 && headersOverflow(queue, headerBytes);
  if (overflows) headerBytes = 0;
  const payload = frame.length - headerBytes;
  const buffers = chooseBuffers(worker, queue, frame, payload);
  const count: u32 = payload <= buffers.bufferBytes ? 1 : (payload + buffers.bufferBytes - 1) / buffers.bufferBytes;
  if (count >= min(min(buffers.ring.position.size, ring.position.size), Limit.RX_PIECES)) {
    return dropRx(worker, queue, frame, Drop.OVERSIZE);
  }
  if (!hasRoom(worker, queue, buffers, count)) return starve(worker, queue, frame);
  const frameSum = fill(worker, queue, buffers, frame, headerBytes, count);
  if (frameSum === REFUSED) return worker.awaitsWindow() ? Outcome.PUSHED_BACK : halt(worker, queue, frame);
  if (ring.lacksWindow(RX_STRIDE) && worker.awaitsWindow()) return Outcome.PUSHED_BACK;
  buffers.ring.position.skip(count);
  buffers.available -= count;

  for (let piece: u32 = 0; piece < count; piece++) {
    if (!ring.hasSlot) openCompletionRun(queue, count - piece);
    if (!ring.hasSlot) {
      report(
        worker,
        queue.label,
        Violation.DMA_UNMAPPED,
        ring.position.next,
        ring.iovaOf(ring.position.next, RX_STRIDE),
      );
      return halt(worker, queue, frame);
    }
    const length = min(payload - piece * buffers.bufferBytes, buffers.bufferBytes);
    const lengths = WriteBack.lengths(length, piece === 0 ? headerBytes : 0, buffers !== queue.large);
    const flags = piece === 0 && overflows ? RxStatus.HBO : 0;
    const bufferId = <u32>load<u16>(worker.rxBufferIds + (piece << 1));
    if (piece + 1 < count) WriteBack.piece(queue, ring.slot, queue.nextReady, flags, lengths, bufferId);
    else writeLast(worker, queue, frame, frameSum, flags, lengths, bufferId);
    ring.slot += RX_STRIDE;
    queue.nextReady = queue.laterReady;
  }
  return Outcome.DONE;
}
