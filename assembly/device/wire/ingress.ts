// Fetches frames from a link. Where a frame has an entry, it is left with the device's verdict.
import { Drop, Limit, Transport, VirtioNet } from "../../generated/constants";
import { FrameEntry } from "../../generated/FrameEntry";
import { LinkFrame } from "../../generated/LinkFrame";
import { RxQueue } from "../../generated/RxQueue";
import { TxQueue } from "../../generated/TxQueue";
import { Vport } from "../../generated/Vport";
import { sum, udpChecksumOf } from "../../packet/checksum";
import { copy } from "../../packet/copy";
import { sctpChecksum } from "../../packet/crc32c";
import { Frame } from "../../packet/frame";
import { Ethernet, Sctp } from "../../packet/headers";
import { parse } from "../../packet/parse";
import { planSegments } from "../../packet/segment";
import { following } from "../../wires/frames";
import { Link } from "../../wires/link";
import { FrameBurst } from "../burst";
import { Outcome } from "../outcome";
import { appendArrival, forwardBurst } from "../pipeline";
import { stageSegments } from "../segments";
import { clearProgress } from "../switch/forward";
import { Worker } from "../worker";

function noteVerdict(entry: FrameEntry, frame: Frame, segments: u32): void {
  const drop = frame.drop;
  const queue = changetype<RxQueue>(drop === Drop.NONE ? frame.queue : 0);
  entry.drop = drop;
  entry.queue = queue.exists ? queue.index : 0;
  entry.segments = segments;
}

function noteVerdicts(firstArrival: LinkFrame, first: Frame, end: Frame): void {
  let arrival = firstArrival;
  for (let frame = first; frame !== end; frame = frame.next, arrival = following(arrival))
    inline.always(noteVerdict(arrival.entry, frame, 1));
}

function refuse(worker: Worker, entry: FrameEntry, reason: u32): Outcome {
  worker.countDrop(reason);
  if (entry.exists) {
    entry.drop = reason;
    entry.segments = 1;
  }
  return Outcome.DROPPED;
}

function plan(worker: Worker, arrival: LinkFrame, length: u32, mss: u32): bool {
  const segmenter = worker.segmenter;
  const fragments = worker.job.fragments;
  const entry = arrival.entry;
  fragments.clear();
  fragments.append(arrival.data, length);
  if (mss === 0) return false;
  // The open checksum tells which layer the host wants cut: it may be one inside a tunnel.
  const mayBeInside = (entry.offloadFlags & VirtioNet.NEEDS_CSUM) !== 0;
  if (mayBeInside && planSegments(segmenter, fragments, mss, true) && segmenter.transport === entry.checksumStart)
    return true;
  return planSegments(segmenter, fragments, mss, false);
}

function receiveSegments(worker: Worker, arrival: LinkFrame, length: u32, mss: u32): Outcome {
  const segmenter = worker.segmenter;
  const burst = worker.burst;
  const progress = burst.progress;
  if (!plan(worker, arrival, length, mss)) return refuse(worker, arrival.entry, Drop.BAD_OFFLOAD);
  if (segmenter.headerBytes + min(mss, segmenter.payloadBytes) > Limit.FRAME) {
    return refuse(worker, arrival.entry, Drop.OVERSIZE);
  }
  while (progress.segments < segmenter.count) {
    stageSegments(worker, changetype<Vport>(0));
    const reached = forwardBurst(worker);
    if (progress.segments === 0 && reached !== burst.first) noteVerdict(arrival.entry, burst.first, segmenter.count);
    progress.segments += burst.first.distanceTo(reached);
    if (reached !== burst.end) return Outcome.PUSHED_BACK;
  }
  return Outcome.DONE;
}

/** Leaves the frame parsed in the worker's probe, if it is over. */
function isOverMtu(worker: Worker, arrival: LinkFrame): bool {
  const mtu = arrival.entry.mtu;
  if (mtu === 0 || arrival.length <= Ethernet.BYTES + mtu) return false;
  worker.probe.reset(arrival.data, arrival.length);
  parse(worker.probe, true);
  return arrival.length > worker.probe.network + mtu;
}

/** For a frame that was captured on a sending host, before its card would have segmented it. */
function receiveOverMtu(worker: Worker, arrival: LinkFrame): Outcome {
  const frame = worker.probe;
  const entry = arrival.entry;
  const end = frame.end;
  if (frame.transportKind !== Transport.TCP || end === 0 || !plan(worker, arrival, end, entry.mtu)) {
    return refuse(worker, entry, Drop.OVERSIZE);
  }
  const headers = worker.segmenter.headerBytes - frame.network;
  if (headers >= entry.mtu) return refuse(worker, entry, Drop.OVERSIZE);
  return receiveSegments(worker, arrival, end, entry.mtu - headers);
}

/** For a frame that cannot join a burst: it becomes a burst of segments, or is refused. */
function receiveAlone(worker: Worker, arrival: LinkFrame): Outcome {
  const entry = arrival.entry;
  if (arrival.length === 0) return refuse(worker, entry, Drop.RUNT);
  if (entry.exists && entry.gsoType !== 0) return receiveSegments(worker, arrival, arrival.length, entry.mss);
  if (entry.exists && isOverMtu(worker, arrival)) return receiveOverMtu(worker, arrival);
  return refuse(worker, entry, arrival.length > Limit.FRAME ? Drop.OVERSIZE : Drop.BAD_OFFLOAD);
}

/** The field holds the pseudo-header's sum. Clearing the flag keeps a frame that is pushed back from being summed twice. */
function finishChecksum(arrival: LinkFrame): bool {
  const entry = arrival.entry;
  // No other protocol has its checksum where SCTP has its CRC32c (RFC 9260, section 3.1).
  const isSctp = entry.checksumOffset === Sctp.CHECKSUM;
  if (entry.checksumStart + (isSctp ? Sctp.BYTES : entry.checksumOffset + <u32>sizeof<u16>()) > arrival.length)
    return false;
  const start = arrival.data + entry.checksumStart;
  const length = arrival.length - entry.checksumStart;
  if (isSctp) store<u32>(start, sctpChecksum(start, length), Sctp.CHECKSUM);
  else store<u16>(start + entry.checksumOffset, udpChecksumOf(sum(start, length)));
  entry.offloadFlags = 0;
  return true;
}

/** Carries out what a frame's entry asks for, if the frame stays one frame. */
function joinsBurst(worker: Worker, arrival: LinkFrame): bool {
  const entry = arrival.entry;
  if (arrival.length === 0 || arrival.length > Limit.FRAME) return false;
  if (!entry.exists) return true;
  if (entry.gsoType !== 0 || isOverMtu(worker, arrival)) return false;
  return !(entry.offloadFlags & VirtioNet.NEEDS_CSUM) || finishChecksum(arrival);
}

class Arrivals {
  /** Appends those that need nothing done to them, from `first` on. Returns the one at which it stopped. `haveEntries` is a constant. */
  @inline static run(burst: FrameBurst, link: Link, first: u32, end: u32, haveEntries: bool): u32 {
    const start = burst.end;
    const limit = start.skip(end - first);
    let arrival = link.arrivalAt(first);
    let frame = start;
    for (; frame !== limit; frame = frame.next, arrival = following(arrival)) {
      const length = arrival.length;
      if (length - Limit.MIN_FRAME > Limit.FRAME - Limit.MIN_FRAME) break;
      if (haveEntries) {
        const entry = arrival.entry;
        if (entry.gsoType | (entry.offloadFlags & VirtioNet.NEEDS_CSUM)) break;
        if (entry.mtu !== 0) {
          if (length > Ethernet.BYTES + entry.mtu) break;
        }
        frame.drop = Drop.NONE;
      }
      frame.reset(arrival.data, length);
    }
    burst.end = frame;
    return first + start.distanceTo(frame);
  }
}

function fetchRun(worker: Worker, link: Link, first: u32, end: u32): u32 {
  if (link.peer.exists) return Arrivals.run(worker.burst, link, first, end, false);
  return Arrivals.run(worker.burst, link, first, end, true);
}

function fetchBurst(worker: Worker, link: Link, first: u32, end: u32): void {
  const burst = worker.burst;
  burst.clear();
  for (let index = fetchRun(worker, link, first, end); index < end; index = fetchRun(worker, link, index + 1, end)) {
    const arrival = link.arrivalAt(index);
    if (!burst.hasRoom || !joinsBurst(worker, arrival)) return;
    let data = arrival.data;
    if (arrival.length < Limit.MIN_FRAME) {
      data = burst.allot(arrival.length);
      copy(data, arrival.data, arrival.length);
    }
    appendArrival(worker, data, arrival.length);
  }
}

/** Returns how many of the link's first `count` arrivals were taken. */
function takeArrivals(worker: Worker, link: Link, count: u32): u32 {
  const burst = worker.burst;
  burst.begin(changetype<TxQueue>(0), link, link.progress);
  let taken: u32 = 0;
  while (taken < count) {
    fetchBurst(worker, link, taken, min(count, taken + link.credit.allowance));
    if (burst.isEmpty) {
      if (receiveAlone(worker, link.arrivalAt(taken)) === Outcome.PUSHED_BACK) break;
      clearProgress(link.progress);
      link.credit.note(1, false);
      taken++;
      continue;
    }
    const reached = forwardBurst(worker);
    if (!link.peer.exists) noteVerdicts(link.arrivalAt(taken), burst.first, reached);
    taken += burst.first.distanceTo(reached);
    link.credit.note(burst.first.distanceTo(reached), reached !== burst.end);
    if (reached !== burst.end) break;
  }
  return taken;
}

export function serveLink(worker: Worker, link: Link): void {
  const count = link.receive(link.credit.reach);
  const taken = count === 0 ? 0 : takeArrivals(worker, link, count);
  if (taken === 0) return;
  link.release(taken);
  worker.work += taken;
  if (link.mayHaveMore && taken === count) worker.hasMore = true;
}
