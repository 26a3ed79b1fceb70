// The fetch stage: turns a Tx queue's descriptors into a burst of frames. It changes nothing in the queue, so whatever
// is pushed back can simply be fetched again.
import { FlowWord } from "../../abi/tx-words";
import { FrameFlag, Limit, Pacing, TxFeature, TxModel } from "../../generated/constants";
import { FlowTx } from "../../generated/FlowTx";
import { TxJob } from "../../generated/TxJob";
import { TxQueue } from "../../generated/TxQueue";
import { Frame } from "../../packet/frame";
import { Ethernet } from "../../packet/headers";
import { FrameBurst } from "../burst";
import { Outcome } from "../outcome";
import { closeChecksums } from "../pipeline";
import { UNSTAMPED } from "../ptp-clock";
import { insertedBytes, insertTags } from "../switch/tags";
import { Worker } from "../worker";
import { DataWord } from "./data-word";
import { departureOf, fetchJob, TX_STRIDE } from "./job";

/** From this length on, a chain for the wire is worth a burst of its own, which spares it the stage. */
const LONG_CHAIN_BYTES: u32 = 2048;

class Fetch {
  /** The bits of a command that a run looks at. Some of a flow-scheduled one are set only if it has a departure time. */
  @inline static heededBits(model: u32, isPaced: bool): u32 {
    const departure = <u32>FlowWord.of(0, (Pacing.STAMP_MASK | Pacing.OVERFLOW) & ~UNSTAMPED, 0, 0);
    const requests = DataWord.tagBit(model) | DataWord.reportBit(model) | DataWord.checksumBits(model);
    return DataWord.typeMask(model) | DataWord.endBit(model) | requests | (isPaced ? departure : 0);
  }

  /** Takes up to `count` packets that have one descriptor and can stay where they are. The last two are constants. Returns how many. */
  @inline static run(
    burst: FrameBurst,
    queue: TxQueue,
    descriptors: usize,
    count: u32,
    model: u32,
    isPaced: bool,
  ): u32 {
    const base = queue.buffers.iova;
    const host = queue.buffers.host;
    const starts = queue.buffers.frameStarts;
    const bare = DataWord.type(model) | DataWord.endBit(model);
    const allowed = DataWord.reportBit(model) | DataWord.checksumBits(model);
    const first = burst.end;
    const end = first.skip(count);
    let slot = descriptors;
    let frame = first;
    for (; frame !== end; frame = frame.next) {
      const offset = changetype<FlowTx>(slot).buffer - base;
      const word = DataWord.of(slot);
      const length = DataWord.length(word, model);
      // Range checks by wrap: what lies below the range gives a difference beyond it.
      if (offset >= starts) break;
      if (length - Limit.MIN_FRAME > Limit.FRAME - Limit.MIN_FRAME) break;
      frame.data = host + <usize>offset;
      frame.length = length;
      frame.setRequest(0, model === TxModel.FLOW ? FlowWord.tag(word) : 0);
      const command = <u32>word & Fetch.heededBits(model, isPaced);
      if (command !== bare) {
        if ((command & ~allowed) !== bare) break;
        let flags = DataWord.checksums(word, model);
        if (flags !== 0 && queue.tunnels) flags |= FrameFlag.TUNNELS;
        if (command & DataWord.reportBit(model)) {
          flags |= FrameFlag.EXTRAS | FrameFlag.REPORT;
          frame.descriptors = 1;
          frame.latch = 0;
        }
        frame.flags = flags;
        burst.flags |= flags;
      }
      slot += TX_STRIDE;
    }
    burst.end = frame;
    return first.distanceTo(frame);
  }
}

// Each variant has a function to itself, or the optimiser would fold them into one loop again.
function fetchFlow(burst: FrameBurst, queue: TxQueue, descriptors: usize, count: u32): u32 {
  return Fetch.run(burst, queue, descriptors, count, TxModel.FLOW, false);
}

function fetchPaced(burst: FrameBurst, queue: TxQueue, descriptors: usize, count: u32): u32 {
  return Fetch.run(burst, queue, descriptors, count, TxModel.FLOW, true);
}

function fetchQueued(burst: FrameBurst, queue: TxQueue, descriptors: usize, count: u32): u32 {
  return Fetch.run(burst, queue, descriptors, count, TxModel.QUEUE, false);
}

function fetchSingle(burst: FrameBurst, queue: TxQueue, descriptors: usize, count: u32): u32 {
  return Fetch.run(burst, queue, descriptors, count, TxModel.SINGLE, false);
}

function fetchRun(burst: FrameBurst, queue: TxQueue, index: u32, most: u32): u32 {
  const ring = queue.ring;
  const count = ring.adjacent(index, TX_STRIDE, most);
  const descriptors = ring.readableSlot(index, TX_STRIDE);
  if (queue.model === TxModel.QUEUE) return fetchQueued(burst, queue, descriptors, count);
  if (queue.model === TxModel.SINGLE) return fetchSingle(burst, queue, descriptors, count);
  if (queue.features & TxFeature.PACED) return fetchPaced(burst, queue, descriptors, count);
  return fetchFlow(burst, queue, descriptors, count);
}

export function checksumFlagsOf(job: TxJob): u32 {
  return job.checksums !== 0 && job.tunnels ? job.checksums | FrameFlag.TUNNELS : job.checksums;
}

/** Notes in the frame what the job's completion needs. A paced packet has left the ring already. */
export function noteExtras(frame: Frame, job: TxJob, isInRing: bool): void {
  frame.flags |= FrameFlag.EXTRAS | (job.isTagIgnored ? FrameFlag.TAG_IGNORED : 0);
  if (isInRing && job.wantsReport) frame.flags |= FrameFlag.REPORT;
  frame.completionTag = job.completionTag;
  frame.descriptors = isInRing ? job.descriptorCount : 0;
  frame.latch = min<u32>(job.latch, u16.MAX_VALUE);
}

export function isRunt(queue: TxQueue, job: TxJob): bool {
  const length = job.fragments.bytes;
  return length < Ethernet.BYTES && (length === 0 || insertedBytes(queue.vport, job) > 0);
}

export function isLongChainToWire(worker: Worker, queue: TxQueue): bool {
  const job = worker.job;
  if (job.fragments.count === 1 || job.fragments.bytes < LONG_CHAIN_BYTES) return false;
  return worker.sendsAllTo(worker.burst.link) && insertedBytes(queue.vport, job) === 0;
}

/** Whether the worker's job is one sound frame like any other. */
export function joinsBurst(worker: Worker, queue: TxQueue): bool {
  const job = worker.job;
  if (job.isSegmented || queue.checker || job.fragments.bytes > Limit.FRAME) return false;
  return !isRunt(queue, job) && !isLongChainToWire(worker, queue);
}

/** Appends the worker's job to its burst. A frame that is in pieces, short or to be tagged is built in the stage. */
export function appendJob(worker: Worker, queue: TxQueue): Frame {
  const job = worker.job;
  const burst = worker.burst;
  const length = job.fragments.bytes;
  const room = insertedBytes(queue.vport, job);
  const changes = room > 0 || length < Limit.MIN_FRAME;
  let flags = checksumFlagsOf(job);
  let data = job.fragments.at(0).data;
  if (changes || job.fragments.count > 1 || queue.features & TxFeature.STAGED) {
    data = burst.allot(room + length);
    job.fragments.gather(data + room, length);
  }
  if (changes && flags !== 0) {
    // The checksums are those of the frame as the driver gave it.
    closeChecksums(worker, data + room, length, flags);
    flags = 0;
  }
  if (room > 0) insertTags(queue.vport, job, data, room);
  const frame = burst.append(data, room + length);
  frame.pad();
  frame.flags = flags;
  burst.flags |= flags;
  return frame;
}

export function hasDeparture(queue: TxQueue, job: TxJob): bool {
  return (queue.features & TxFeature.PACED) !== 0 && departureOf(job) > UNSTAMPED;
}

/**
 * Appends up to `most` packets to the worker's burst. If the burst stays empty, the outcome is that of the first packet;
 * DONE then means that it is in the worker's job, and must go alone.
 */
export function fetchBurst(worker: Worker, queue: TxQueue, tail: u32, most: u32): Outcome {
  const burst = worker.burst;
  const position = queue.ring.position;
  const staysInPlace = !(queue.features & (TxFeature.STAGED | TxFeature.CHECKED));
  let index = position.next;
  while (index !== tail && burst.count < most && burst.hasRoom) {
    const posted = (tail > index ? tail : position.size) - index;
    let count = staysInPlace ? fetchRun(burst, queue, index, min(posted, most - burst.count)) : 0;
    if (count === 0) {
      const outcome = fetchJob(worker, queue, index, tail);
      if (outcome !== Outcome.DONE || hasDeparture(queue, worker.job) || !joinsBurst(worker, queue)) return outcome;
      noteExtras(appendJob(worker, queue), worker.job, true);
      // The windows that are left must do for placing the burst, or it would be fetched again for ever.
      if (worker.journal.isShortOfWindows) break;
      count = worker.job.descriptorCount;
    }
    index += count;
    if (index >= position.size) index -= position.size;
  }
  return Outcome.DONE;
}
