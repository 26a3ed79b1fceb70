// Sends what a Tx queue has fetched: a burst of frames, or one job that needs a burst to itself.
import { Drop, Idpf, Limit, Tunnel, TxFeature, Violation } from "../../generated/constants";
import { TxQueue } from "../../generated/TxQueue";
import { Frame } from "../../packet/frame";
import { planSegments } from "../../packet/segment";
import { Link } from "../../wires/link";
import { checkPacket } from "../checker/packet";
import { isTaken, Outcome } from "../outcome";
import { closeChecksums, forwardBurst } from "../pipeline";
import { stageSegments } from "../segments";
import { clearProgress } from "../switch/forward";
import { insertedBytes } from "../switch/tags";
import { commit, goesToWireAlone, reserveOne, segmentToWire } from "../wire/egress";
import { passSegmentation, takesWhole } from "../wire/pass-offloads";
import { Worker } from "../worker";
import { completeFrames, countSent, finishPacket } from "./complete";
import { appendJob, checksumFlagsOf, isLongChainToWire, isRunt, noteExtras } from "./fetch";
import { blame } from "./job";
import { chargeRate, trimToRate } from "./shaper";

export function beginBurst(worker: Worker, queue: TxQueue): void {
  worker.burst.begin(queue, changetype<Link>(queue.vport.link), queue.progress);
}

/** Forwards and completes the worker's burst. Returns the frame after the last that was taken. */
export function sendBurst(worker: Worker, queue: TxQueue): Frame {
  const first = worker.burst.first;
  const isShaped = (queue.features & TxFeature.SHAPED) !== 0;
  if (isShaped) trimToRate(worker, queue);
  const reached = forwardBurst(worker);
  if (reached === first) return reached;
  const bytesBefore = queue.traffic.bytes;
  completeFrames(worker, queue, first, reached);
  if (isShaped) chargeRate(worker, queue, queue.traffic.bytes - bytesBefore);
  // A driver may have rewritten a packet that was half segmented.
  queue.progress.segments = 0;
  worker.work += first.distanceTo(reached);
  return reached;
}

function refuse(worker: Worker, queue: TxQueue, reason: u32, violation: u32, value: u32): Outcome {
  worker.countTxDrop(queue.vport, reason);
  blame(worker, queue, violation, 0, value);
  return Outcome.DROPPED;
}

/** Forwards the worker's burst, whose frames belong to one packet. Returns how many were taken. */
function forwardPieces(worker: Worker, queue: TxQueue): u32 {
  const reached = forwardBurst(worker);
  countSent(queue, worker.burst.first, reached);
  return worker.burst.first.distanceTo(reached);
}

function gatherToWire(worker: Worker, queue: TxQueue): Outcome {
  const job = worker.job;
  const departure = reserveOne(worker, job.fragments.bytes);
  if (!departure.exists) return Outcome.PUSHED_BACK;
  job.fragments.gather(departure.data, departure.length);
  if (job.checksums) closeChecksums(worker, departure.data, departure.length, checksumFlagsOf(job));
  worker.probe.reset(departure.data, departure.length);
  countSent(queue, worker.probe, worker.probe.next);
  commit(worker, 1);
  return Outcome.DONE;
}

function sendWhole(worker: Worker, queue: TxQueue): Outcome {
  const length = worker.job.fragments.bytes;
  if (isRunt(queue, worker.job)) return refuse(worker, queue, Drop.RUNT, Violation.FRAME_LENGTH, length);
  if (length > Limit.FRAME) return refuse(worker, queue, Drop.OVERSIZE, Violation.FRAME_LENGTH, length);
  if (isLongChainToWire(worker, queue)) return gatherToWire(worker, queue);
  appendJob(worker, queue);
  return forwardPieces(worker, queue) === 0 ? Outcome.PUSHED_BACK : Outcome.DONE;
}

/** The lengths come from the buffers and the headers: DPDK cuts the context's payload length to 14 bits. */
function plan(worker: Worker): bool {
  const job = worker.job;
  const segmenter = worker.segmenter;
  if (!planSegments(segmenter, job.fragments, job.mss, job.tunnels)) return false;
  // A datagram to a tunnel's port need not be meant as a tunnel. The driver's header length tells.
  if (segmenter.layers.tunnel !== Tunnel.NONE && job.claimedHeader < segmenter.payloadStart) {
    job.tunnels = false;
    return planSegments(segmenter, job.fragments, job.mss, false);
  }
  return true;
}

/** Leaves the segmenting to the wire. */
function passWhole(worker: Worker, queue: TxQueue): Outcome {
  const segmenter = worker.segmenter;
  const fragments = worker.job.fragments;
  const departure = reserveOne(worker, fragments.bytes);
  if (!departure.exists) return Outcome.PUSHED_BACK;
  passSegmentation(departure, segmenter, fragments, worker.probe);
  commit(worker, 1);
  queue.traffic.add(segmenter.count, fragments.bytes + (segmenter.count - 1) * segmenter.headerBytes);
  queue.traffic.addCast(segmenter.layers.outer.cast, segmenter.count);
  return Outcome.DONE;
}

function sendPlanned(worker: Worker, queue: TxQueue): Outcome {
  const segmenter = worker.segmenter;
  const progress = queue.progress;
  const isDirect = insertedBytes(queue.vport, worker.job) === 0 && goesToWireAlone(worker, segmenter.layers.outer);
  if (isDirect && progress.segments === 0 && takesWhole(worker.burst.link, segmenter, worker.job.fragments.bytes)) {
    return passWhole(worker, queue);
  }
  while (progress.segments < segmenter.count) {
    if (!isDirect) stageSegments(worker, queue.vport);
    const taken = isDirect ? segmentToWire(worker) : forwardPieces(worker, queue);
    progress.segments += taken;
    if (isDirect ? taken === 0 : taken < worker.burst.count) return Outcome.PUSHED_BACK;
  }
  return Outcome.DONE;
}

function sendSegments(worker: Worker, queue: TxQueue): Outcome {
  const job = worker.job;
  if (job.mss < Idpf.TX_TSO_MIN_MSS || job.mss > Idpf.MAX_TSO_MSS) {
    return refuse(worker, queue, Drop.BAD_OFFLOAD, Violation.TSO_MSS, job.mss);
  }
  if (job.fragments.bytes > Limit.SUPER_FRAME) {
    return refuse(worker, queue, Drop.OVERSIZE, Violation.FRAME_LENGTH, job.fragments.bytes);
  }
  if (!plan(worker)) return refuse(worker, queue, Drop.BAD_OFFLOAD, Violation.TSO_HEADERS, job.claimedHeader);
  const outcome = sendPlanned(worker, queue);
  if (outcome === Outcome.DONE) queue.segmented++;
  return outcome;
}

/** Completes the worker's job. */
export function finishJob(worker: Worker, queue: TxQueue, isInRing: bool): void {
  if (isInRing && queue.checker) checkPacket(worker, queue);
  worker.probe.flags = 0;
  noteExtras(worker.probe, worker.job, isInRing);
  finishPacket(worker, queue, worker.probe);
}

/** Sends and completes the worker's job, while its burst is empty. If it is pushed back, the queue's progress says where to go on. */
export function sendAlone(worker: Worker, queue: TxQueue, isInRing: bool): Outcome {
  assert(worker.burst.isEmpty && worker.burst.source === queue);
  const traffic = queue.traffic;
  const packetsBefore = traffic.packets;
  const bytesBefore = traffic.bytes;
  const outcome = worker.job.isSegmented ? sendSegments(worker, queue) : sendWhole(worker, queue);
  if (queue.features & TxFeature.SHAPED) chargeRate(worker, queue, traffic.bytes - bytesBefore);
  // Segments count too, even of a packet that was then pushed back.
  worker.work += max(<u32>isTaken(outcome), <u32>(traffic.packets - packetsBefore));
  if (!isTaken(outcome)) return outcome;
  clearProgress(queue.progress);
  finishJob(worker, queue, isInRing);
  return outcome;
}

export function isMidPacket(queue: TxQueue): bool {
  return queue.progress.isPartial || queue.progress.segments > 0;
}
