// Receive segment coalescing. Segments merge in the device's memory, so buffers are still used in the order posted.
import { Coalescing, Drop, Idpf, RxFeature, Transport } from "../../generated/constants";
import { Merge } from "../../generated/Merge";
import { RxQueue } from "../../generated/RxQueue";
import { Frame } from "../../packet/frame";
import { endsMerge, extendMerge, isSameFlow, mergeableHeaders, sealMerge, startMerge } from "../../packet/merge";
import { settle } from "../../packet/verify";
import { isTaken, Outcome } from "../outcome";
import { Worker } from "../worker";
import { dropRx, openRx } from "./queue";
import { scatter } from "./scatter";

function mergeAt(queue: RxQueue, index: u32): Merge {
  return changetype<Merge>(queue.merges + index * Merge.BYTES);
}

/** A packet that needed over half a ring might wait for ever on a driver that posts buffers in batches. */
function maxBytes(queue: RxQueue, headerBytes: u32): u32 {
  const buffers = min(Idpf.MAX_SEGS, min(queue.large.ring.position.size, queue.ring.position.size) >> 1);
  const isSplit = (queue.features & RxFeature.HEADER_SPLIT) !== 0 && headerBytes <= queue.headerBufferBytes;
  return min(Coalescing.BYTES, buffers * queue.large.bufferBytes + (isSplit ? headerBytes : 0));
}

function forget(queue: RxQueue, merge: Merge): void {
  queue.coalesced += merge.segments - 1;
  merge.segments = 0;
  queue.openMerges--;
}

function flush(worker: Worker, queue: RxQueue, merge: Merge): Outcome {
  openRx(worker, queue);
  sealMerge(merge, worker.layers.inner);
  const outcome = queue.label.halted
    ? dropRx(worker, queue, merge.frame, Drop.QUEUE_STOPPED)
    : scatter(worker, queue, merge.frame);
  if (isTaken(outcome)) forget(queue, merge);
  return outcome;
}

/** Merges the frame, holds it for others to join, or places it. */
export function coalesce(worker: Worker, queue: RxQueue, frame: Frame): Outcome {
  if (frame.transportKind !== Transport.TCP) return scatter(worker, queue, frame);
  settle(frame);
  const headerBytes = mergeableHeaders(frame);
  let free = changetype<Merge>(0);
  for (let index: u32 = 0; index < Coalescing.FLOWS; index++) {
    const merge = mergeAt(queue, index);
    if (merge.segments > 0 && isSameFlow(merge, frame)) {
      if (headerBytes > 0 && extendMerge(merge, frame, headerBytes, maxBytes(queue, headerBytes))) {
        // Without buffers it stays closed, and the timer tries again.
        if (merge.isClosed) flush(worker, queue, merge);
        return Outcome.DONE;
      }
      // What came earlier in the flow goes first.
      if (!isTaken(flush(worker, queue, merge))) return Outcome.PUSHED_BACK;
    }
    if (merge.segments === 0) free = merge;
  }
  if (headerBytes === 0 || endsMerge(frame) || !free.exists) return scatter(worker, queue, frame);
  startMerge(free, frame, headerBytes);
  free.deadline = worker.now + queue.flushNanos;
  queue.openMerges++;
  return Outcome.DONE;
}

/** Returns how many packets it delivered. */
export function flushDueMerges(worker: Worker, queue: RxQueue): u32 {
  let flushed: u32 = 0;
  for (let index: u32 = 0; queue.openMerges > 0 && index < Coalescing.FLOWS; index++) {
    const merge = mergeAt(queue, index);
    if (merge.segments === 0) continue;
    if (merge.isClosed || worker.now >= merge.deadline) flushed += <u32>isTaken(flush(worker, queue, merge));
    else worker.wakeAt(merge.deadline);
  }
  return flushed;
}

/** Before the queue stops. */
export function drainMerges(worker: Worker, queue: RxQueue): void {
  for (let index: u32 = 0; queue.openMerges > 0 && index < Coalescing.FLOWS; index++) {
    const merge = mergeAt(queue, index);
    if (merge.segments === 0 || isTaken(flush(worker, queue, merge))) continue;
    dropRx(worker, queue, merge.frame, Drop.QUEUE_STOPPED);
    forget(queue, merge);
  }
}
