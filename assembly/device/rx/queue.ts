// An Rx queue is opened by the first frame that a poll brings it, and published once, when the poll ends. In between,
// each of its rings has a run of slots that the place stage takes one by one.
import { RxCompletion } from "../../abi/rx-completion";
import { DD_WORD } from "../../abi/single-queue";
import { BufferQueue } from "../../generated/BufferQueue";
import { RxFeature, RxField, RxStatus } from "../../generated/constants";
import { RxBuffer } from "../../generated/RxBuffer";
import { RxQueue } from "../../generated/RxQueue";
import { Frame } from "../../packet/frame";
import { raise } from "../interrupts";
import { Outcome } from "../outcome";
import { Worker } from "../worker";

/** Buffer descriptors and completions have the same size. */
export const RX_STRIDE: u32 = RxBuffer.BYTES;

export function dropRx(worker: Worker, queue: RxQueue, frame: Frame, reason: u32): Outcome {
  worker.countRxDrop(queue.vport, reason);
  frame.drop = reason;
  return Outcome.DROPPED;
}

export function openRx(worker: Worker, queue: RxQueue): void {
  assert(queue.owner === worker.address);
  if (queue.isOpen) return;
  queue.isOpen = true;
  queue.nextOpen = worker.openQueues;
  worker.openQueues = queue.address;
  queue.buffers.open(worker.journal);
  queue.ring.open(worker.journal, RX_STRIDE);
  queue.large.ring.open(worker.journal, RX_STRIDE);
  queue.small.ring.open(worker.journal, RX_STRIDE);
  if (queue.features & RxFeature.HEADER_SPLIT) queue.headers.open(worker.journal);
  if (queue.features & RxFeature.TIMESTAMP) queue.time = <u32>queue.clock.at(worker.now);
}

export function readTail(buffers: BufferQueue): void {
  const position = buffers.ring.position;
  const tail = atomic.load<u32>(buffers.doorbell);
  buffers.available = position.distanceTo(tail < position.size ? tail : tail % position.size);
  buffers.peak = max(buffers.peak, buffers.available);
}

/** A completion ring has no tail. A buffer that has not been posted again may belong to a completion not yet read. */
export function roomForCompletions(queue: RxQueue): u32 {
  let unread = queue.large.peak - queue.large.available;
  if (queue.small !== queue.large) unread += queue.small.peak - queue.small.available;
  return <u32>max<i32>(0, queue.ring.position.size - 1 - unread);
}

function closeBufferRun(buffers: BufferQueue): void {
  if (buffers.ring.runEnd === 0) return;
  const count = buffers.ring.closeRun(RX_STRIDE);
  assert(count <= buffers.available);
  buffers.ring.position.advanceBy(count);
  buffers.available -= count;
}

/** The run is empty if the driver has posted nothing. */
export function openBufferRun(buffers: BufferQueue): void {
  inline.always(closeBufferRun(buffers));
  if (buffers.available === 0) inline.always(readTail(buffers));
  buffers.ring.openRun(RX_STRIDE, buffers.available);
}

function closeCompletionRun(queue: RxQueue): void {
  const ring = queue.ring;
  const count = ring.closeRun(RX_STRIDE);
  if (count === 0) return;
  ring.hideNext();
  // The writes to a run are noted afterwards, all at once.
  ring.writableSlots(ring.position.next, RX_STRIDE, count);
  ring.position.advanceBy(count);
}

/** The run is empty if the ring is not mapped. */
export function openCompletionRun(queue: RxQueue, most: u32): void {
  const ring = queue.ring;
  if (ring.runEnd !== 0) closeCompletionRun(queue);
  ring.openRun(RX_STRIDE, most);
  const isSingle = (queue.features & RxFeature.SINGLE) !== 0;
  const ready = isSingle ? RxStatus.DD : ring.position.phase << RxField.GEN_S;
  const hidden = ready ^ (isSingle ? RxStatus.DD : RxField.GEN_M);
  queue.laterReady = queue.features & RxFeature.READY_IN_ORDER ? hidden : ready;
  queue.nextReady = ring.hidden ? queue.laterReady : hidden;
}

/** Brings the rings' positions up to date. */
export function closeRuns(queue: RxQueue): void {
  inline.always(closeCompletionRun(queue));
  inline.always(closeBufferRun(queue.large));
  inline.always(closeBufferRun(queue.small));
}

function publish(worker: Worker, queue: RxQueue): void {
  const isSingle = (queue.features & RxFeature.SINGLE) !== 0;
  const offset = isSingle ? DD_WORD : RxCompletion.GEN_WORD;
  const readyBit = isSingle ? RxStatus.DD : RxField.GEN_M;
  if (queue.features & RxFeature.READY_IN_ORDER) queue.ring.publishAll(RX_STRIDE, offset, readyBit);
  else queue.ring.publishFirst(RX_STRIDE, offset, readyBit);
  queue.isStarved = false;
  if (queue.vector.exists) raise(worker, queue.vector, queue.interval);
}

export function closeRxQueues(worker: Worker): void {
  for (let queue = changetype<RxQueue>(worker.openQueues); queue.exists; queue = changetype<RxQueue>(queue.nextOpen)) {
    inline.always(closeRuns(queue));
    if (queue.ring.hidden) publish(worker, queue);
    queue.isOpen = false;
  }
  worker.openQueues = 0;
}
