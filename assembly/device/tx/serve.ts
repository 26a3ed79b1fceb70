// One Tx queue's turn in a poll.
import { CompletionKind, Drop, Limit, Pacing, TxFeature, TxModel, Violation } from "../../generated/constants";
import { FlowTx } from "../../generated/FlowTx";
import { TxQueue } from "../../generated/TxQueue";
import { checkPacket } from "../checker/packet";
import { checkPostedPackets } from "../checker/posted-packets";
import { report } from "../findings";
import { isTaken, Outcome } from "../outcome";
import { Worker } from "../worker";
import { completePacket, publishCompletions, raiseTx, releaseHeld, reportHead, writeCompletion } from "./complete";
import { fetchBurst, hasDeparture } from "./fetch";
import { departureOf, descriptorOf, fetchJob, heed, isHeadUnreported, TX_STRIDE } from "./job";
import { admit, loadEarliest, setAside, settleAside } from "./pacer";
import { beginBurst, finishJob, isMidPacket, sendAlone, sendBurst } from "./send";
import { isWithinRate } from "./shaper";

/** A packet is not sent while its completion could not be written for lack of a window. */
export function openTx(worker: Worker, queue: TxQueue): Outcome {
  queue.ring.open(worker.journal, TX_STRIDE);
  queue.buffers.open(worker.journal);
  if (queue.model === TxModel.SINGLE) return Outcome.DONE;
  const completions = queue.completions;
  completions.ring.open(worker.journal, completions.stride);
  return completions.ring.lacksWindow(completions.stride) && worker.awaitsWindow() ? Outcome.PUSHED_BACK : Outcome.DONE;
}

export function closeTx(worker: Worker, queue: TxQueue): void {
  if (inline.always(publishCompletions(queue))) raiseTx(worker, queue);
}

export function holdsPaced(queue: TxQueue): bool {
  return (queue.features & TxFeature.PACED) !== 0 && queue.pacer.count > 0;
}

/** Moves the worker's job from the ring to the pacer. */
function admitJob(worker: Worker, queue: TxQueue): Outcome {
  const job = worker.job;
  const stamp = departureOf(job);
  if (stamp & Pacing.OVERFLOW) {
    worker.countTxDrop(queue.vport, Drop.BEYOND_HORIZON);
    finishJob(worker, queue, true);
    worker.work++;
    return Outcome.DROPPED;
  }
  if (!admit(queue.pacer, job, queue.clock.dueTime(stamp, worker.now))) return Outcome.PUSHED_BACK;
  if (queue.checker) checkPacket(worker, queue);
  queue.ring.position.skip(job.descriptorCount);
  if (job.wantsReport) reportHead(worker, queue);
  worker.work++;
  return Outcome.DONE;
}

function admitNext(worker: Worker, queue: TxQueue, tail: u32): Outcome {
  // A packet that is half sent must stay the earliest.
  if (isMidPacket(queue)) return Outcome.PUSHED_BACK;
  const outcome = heed(worker, queue, fetchJob(worker, queue, queue.ring.position.next, tail));
  return outcome === Outcome.DONE ? admitJob(worker, queue) : outcome;
}

/** Sends the next burst of up to `most` packets. Packets without a departure time go by way of the pacer only while it holds others. */
function transmitNext(worker: Worker, queue: TxQueue, tail: u32, most: u32): Outcome {
  if (holdsPaced(queue)) return admitNext(worker, queue, tail);
  if (queue.features & TxFeature.SHAPED && !isWithinRate(worker, queue)) return Outcome.PUSHED_BACK;
  const burst = worker.burst;
  beginBurst(worker, queue);
  const fetched = fetchBurst(worker, queue, tail, min(most, queue.credit.allowance));
  if (!burst.isEmpty) {
    const reached = inline.always(sendBurst(worker, queue));
    queue.credit.note(burst.first.distanceTo(reached), reached !== burst.end);
    return reached === burst.end ? Outcome.DONE : Outcome.PUSHED_BACK;
  }
  if (fetched !== Outcome.DONE) return heed(worker, queue, fetched);
  return hasDeparture(queue, worker.job) && !isMidPacket(queue)
    ? admitJob(worker, queue)
    : sendAlone(worker, queue, true);
}

function transmit(worker: Worker, queue: TxQueue, tail: u32): Outcome {
  const before = worker.work;
  while (queue.ring.position.next !== tail) {
    const done = worker.work - before;
    if (done >= Limit.BURST) {
      worker.hasMore = true;
      break;
    }
    const outcome = inline.always(transmitNext(worker, queue, tail, Limit.BURST - done));
    if (queue.label.halted) return Outcome.HALTED;
    if (!isTaken(outcome)) return outcome;
  }
  return Outcome.DONE;
}

/** PUSHED_BACK says that the queue waits for something other than a doorbell. */
export function serveTx(worker: Worker, queue: TxQueue): Outcome {
  const tail = atomic.load<u32>(queue.doorbell);
  const position = queue.ring.position;
  if (tail === position.next && queue.features === 0 && queue.heldCount === 0) return Outcome.DONE;
  if (queue.label.halted) return Outcome.HALTED;
  if (queue.checker && tail < position.size) checkPostedPackets(worker, queue, tail);
  if (queue.features & TxFeature.STALLED) return Outcome.HALTED;
  if (tail >= position.size) {
    queue.label.halted = true;
    report(worker, queue.label, Violation.TAIL_PAST_RING, position.next, tail);
    return Outcome.HALTED;
  }
  if (inline.always(openTx(worker, queue)) !== Outcome.DONE) return Outcome.PUSHED_BACK;
  const outcome = transmit(worker, queue, tail);
  if (queue.heldCount > 0) {
    const released = releaseHeld(worker, queue, worker.now);
    worker.work += released;
  }
  closeTx(worker, queue);
  if (holdsPaced(queue)) worker.hasPaced = true;
  return holdsPaced(queue) || queue.heldCount > 0 ? Outcome.PUSHED_BACK : outcome;
}

/** Finishes a queue that is being disabled. The marker comes without an interrupt: newer Linux would misread it in its poll. */
export function drainTx(worker: Worker, queue: TxQueue): void {
  openTx(worker, queue);
  if (queue.model !== TxModel.FLOW && isHeadUnreported(worker, queue)) reportHead(worker, queue);
  if (queue.model === TxModel.SINGLE) return;
  const job = worker.job;
  while (queue.pacer.exists && queue.pacer.count > 0) {
    loadEarliest(queue.pacer, job);
    setAside(queue.pacer);
    settleAside(queue.pacer, 1, 1);
    worker.countTxDrop(queue.vport, Drop.QUEUE_STOPPED);
    completePacket(worker, queue, changetype<FlowTx>(descriptorOf(job, job.descriptorCount - 1)).tag);
  }
  releaseHeld(worker, queue, Infinity);
  writeCompletion(worker, queue, CompletionKind.SW_MARKER, 0);
  publishCompletions(queue);
}
