// One Tx queue's turn in a poll.
import { CompletionKind, Drop, Limit, Pacing, TxFeature, TxModel, Violation } from "../../generated/constants";
import { FlowTx } from "../../generated/FlowTx";
import { TxQueue } from "../../generated/TxQueue";
import { wordAt } from "../../ring/tables";
import { checkPacket } from "../checker/packet";
import { checkPostedPackets } from "../checker/posted-packets";
import { report } from "../findings";
import { Worker } from "../worker";
import { completePacket, publishCompletions, raiseTx, releaseHeld, reportHead, writeCompletion } from "./complete";
import { decode, departureOf, descriptorOf, fetch, isHeadUnreported } from "./fetch";
import { admit, earliest, loadEarliest, removeEarliest } from "./pacer";
import { transmitPlain } from "./plain";
import { isMidPacket, send } from "./send";
import { isWithinRate } from "./shaper";

function openTx(worker: Worker, queue: TxQueue): void {
  queue.ring.cursor.open(worker.journal);
  queue.buffers.open(worker.journal);
  if (queue.model !== TxModel.SINGLE) queue.completions.ring.cursor.open(worker.journal);
}

function closeTx(worker: Worker, queue: TxQueue): void {
  if (publishCompletions(queue)) raiseTx(worker, queue);
}

function passDescriptors(worker: Worker, queue: TxQueue): void {
  if (queue.checker) checkPacket(worker, queue);
  for (let left = worker.job.descriptorCount; left > 0; left--) queue.ring.position.advance();
  if (worker.job.wantsReport) reportHead(worker, queue);
}

function latchTime(worker: Worker, queue: TxQueue): void {
  if (worker.job.latch) queue.clock.latch(worker.job.latch - 1, worker.now);
}

function isHeldBack(worker: Worker, queue: TxQueue): bool {
  if (!(queue.features & TxFeature.SHAPED) || isWithinRate(worker, queue)) return false;
  worker.isBlocked = true;
  return true;
}

function transmitNext(worker: Worker, queue: TxQueue, tail: u32): bool {
  if (isHeldBack(worker, queue) || !fetch(worker, queue, tail) || !decode(worker, queue) || !send(worker, queue)) {
    return false;
  }
  latchTime(worker, queue);
  passDescriptors(worker, queue);
  completePacket(worker, queue, worker.job.completionTag);
  return true;
}

/** On a paced queue every packet goes by way of the pacer. One that is half sent must stay the earliest. */
function admitNext(worker: Worker, queue: TxQueue, tail: u32): bool {
  if (isMidPacket(queue) || !fetch(worker, queue, tail) || !decode(worker, queue)) return false;
  const job = worker.job;
  const stamp = departureOf(job);
  const isTooFar = (stamp & Pacing.OVERFLOW) !== 0;
  if (!isTooFar && !admit(queue.pacer, job, queue.clock.dueTime(stamp, worker.now))) return false;
  passDescriptors(worker, queue);
  if (isTooFar) {
    worker.countTxDrop(queue.vport, Drop.BEYOND_HORIZON);
    latchTime(worker, queue);
    completePacket(worker, queue, job.completionTag);
  }
  return true;
}

function transmit(worker: Worker, queue: TxQueue, tail: u32): u32 {
  const position = queue.ring.position;
  let done: u32 = 0;
  while (position.next !== tail && !worker.isBlocked && !queue.label.halted) {
    if (done >= Limit.BURST) {
      worker.hasMore = true;
      break;
    }
    if (queue.features === 0 && !isMidPacket(queue)) {
      const sent = transmitPlain(worker, queue, min(Limit.BURST - done, position.distanceTo(tail)));
      done += sent;
      if (sent > 0 || worker.isBlocked) continue;
    }
    const framesBefore = queue.traffic.packets;
    const isDone =
      queue.features & TxFeature.PACED ? admitNext(worker, queue, tail) : transmitNext(worker, queue, tail);
    // Segments count too, even of a packet that was then pushed back.
    done += max(<u32>isDone, <u32>(queue.traffic.packets - framesBefore));
    if (!isDone) break;
  }
  return done;
}

/** For a queue that is halted, stalled or checked. */
function isOutOfService(worker: Worker, queue: TxQueue, tail: u32): bool {
  if (queue.label.halted) return true;
  if (queue.checker && tail < queue.ring.position.size) checkPostedPackets(worker, queue, tail);
  return (queue.features & TxFeature.STALLED) !== 0;
}

/** Returns how much it did. Afterwards `worker.isBlocked` says whether the queue waits for something other than a doorbell. */
export function serveTx(worker: Worker, queue: TxQueue): u32 {
  worker.isBlocked = false;
  const tail = atomic.load<u32>(queue.doorbell);
  if (tail === queue.ring.position.next && queue.features === 0 && queue.heldCount === 0) return 0;
  if (queue.label.halted || queue.features & (TxFeature.STALLED | TxFeature.CHECKED)) {
    if (isOutOfService(worker, queue, tail)) return 0;
  }
  if (tail >= queue.ring.position.size) {
    queue.label.halted = true;
    report(worker, queue.label, Violation.TAIL_PAST_RING, queue.ring.position.next, tail);
    return 0;
  }
  openTx(worker, queue);
  let done = transmit(worker, queue, tail);
  if (queue.heldCount > 0) done += releaseHeld(worker, queue, worker.now);
  closeTx(worker, queue);
  const hasPaced = (queue.features & TxFeature.PACED) !== 0 && queue.pacer.count > 0;
  if (hasPaced) worker.hasPaced = true;
  if (hasPaced || queue.heldCount > 0) worker.isBlocked = true;
  return done;
}

function findEarliest(worker: Worker): TxQueue {
  let found = changetype<TxQueue>(0);
  for (let index: u32 = 0; index < worker.activeCount; index++) {
    const queue = wordAt<TxQueue>(worker.activeQueues, index);
    if (!(queue.features & TxFeature.PACED) || queue.pacer.count === 0) continue;
    if (queue.label.halted || queue.features & TxFeature.STALLED || isHeldBack(worker, queue)) continue;
    if (!found.exists || earliest(queue.pacer).due < earliest(found.pacer).due) found = queue;
  }
  return found;
}

/** Sends what is due from all of the worker's paced queues, in time order. Returns how much it did. */
export function releasePaced(worker: Worker): u32 {
  let done: u32 = 0;
  for (let queue = findEarliest(worker); queue.exists; queue = findEarliest(worker)) {
    const due = earliest(queue.pacer).due;
    if (due > worker.now) {
      worker.wakeAt(due);
      break;
    }
    if (done >= Limit.BURST) {
      worker.hasMore = true;
      break;
    }
    openTx(worker, queue);
    loadEarliest(queue.pacer, worker.job);
    if (!decode(worker, queue)) continue;
    if (!send(worker, queue)) break;
    removeEarliest(queue.pacer);
    latchTime(worker, queue);
    completePacket(worker, queue, worker.job.completionTag);
    closeTx(worker, queue);
    done++;
  }
  return done;
}

/** Finishes a queue that is being disabled. The marker comes without an interrupt: newer Linux would misread it in its poll. */
export function drainTx(worker: Worker, queue: TxQueue): void {
  openTx(worker, queue);
  if (queue.model !== TxModel.FLOW && isHeadUnreported(worker, queue)) reportHead(worker, queue);
  if (queue.model === TxModel.SINGLE) return;
  const job = worker.job;
  while (queue.pacer.exists && queue.pacer.count > 0) {
    loadEarliest(queue.pacer, job);
    removeEarliest(queue.pacer);
    worker.countTxDrop(queue.vport, Drop.QUEUE_STOPPED);
    completePacket(worker, queue, changetype<FlowTx>(descriptorOf(job, job.descriptorCount - 1)).tag);
  }
  releaseHeld(worker, queue, Infinity);
  writeCompletion(worker, queue, CompletionKind.SW_MARKER, 0);
  publishCompletions(queue);
}
