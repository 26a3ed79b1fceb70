// The egress stage: copies frames, or builds segments, straight into the room that the burst's link has for them.
import { Checksums, Drop, Limit, WireOffload } from "../../generated/constants";
import { LinkFrame } from "../../generated/LinkFrame";
import { BLOCK } from "../../packet/checksum";
import { copyChanges } from "../../packet/copy";
import { Frame } from "../../packet/frame";
import { buildSegment, seekSegment, segmentBytes } from "../../packet/segment";
import { copyFrame, Transfer } from "../../packet/transfer";
import { following, linkFrameAt } from "../../wires/frames";
import { Link } from "../../wires/link";
import { findRoute } from "../switch/route";
import { Worker } from "../worker";
import { passChecksum } from "./pass-offloads";

/** Finds room for the worker's first `count` departures, whose lengths are set. Unless it returns 0, `commit` must follow. */
function reserve(worker: Worker, count: u32): u32 {
  return worker.burst.link.reserve(worker.index, worker.burst.source.index, worker.departures, count);
}

export function commit(worker: Worker, count: u32): void {
  const link = worker.burst.link;
  link.commit(worker.index, worker.burst.source.index, worker.departures, count);
  worker.sentLinks |= 1 << link.index;
}

/** Room for one frame, or none. */
export function reserveOne(worker: Worker, length: u32): LinkFrame {
  const departure = linkFrameAt(worker.departures, 0);
  departure.length = length;
  return reserve(worker, 1) === 0 ? changetype<LinkFrame>(0) : departure;
}

/** In a frame up to this long, nearly every cache line has headers or the signature at its end. */
const ALWAYS_NEW_BYTES: u32 = 3 * BLOCK;

/** For frames that have no open checksums. */
function copyFinished(departures: usize, first: Frame, end: Frame): void {
  let departure = linkFrameAt(departures, 0);
  for (let frame = first; frame !== end; frame = frame.next, departure = following(departure)) {
    assert(!frame.hasOpenChecksums);
    Transfer.unsummed(departure.data, frame.data, frame.length);
  }
}

function copyAny(link: Link, departures: usize, first: Frame, end: Frame): void {
  const passed = link.offloads & WireOffload.CHECKSUM ? Checksums.TRANSPORT : 0;
  const isRepeating = link.repeatsPayloads && link.peer.exists;
  let departure = linkFrameAt(departures, 0);
  for (let frame = first; frame !== end; frame = frame.next, departure = following(departure)) {
    if (frame.flags & passed) passChecksum(departure, frame);
    else if (isRepeating && frame.length > ALWAYS_NEW_BYTES && !frame.hasOpenChecksums)
      copyChanges(departure.data, frame.data, frame.length);
    else inline.always(copyFrame(departure.data, frame));
  }
}

/** Returns the frame after the last that the link had room for. */
export function sendToWire(worker: Worker, first: Frame, end: Frame): Frame {
  const link = worker.burst.link;
  const departures = worker.departures;
  let departure = linkFrameAt(departures, 0);
  for (let frame = first; frame !== end; frame = frame.next, departure = following(departure))
    departure.length = frame.length;
  const count = reserve(worker, first.distanceTo(end));
  if (count === 0) return first;
  const reached = first.skip(count);
  const isRepeating = link.repeatsPayloads && link.peer.exists && first.length > ALWAYS_NEW_BYTES;
  if (isRepeating || worker.burst.flags & Checksums.ALL) copyAny(link, departures, first, reached);
  else copyFinished(departures, first, reached);
  commit(worker, count);
  return reached;
}

/** Whether frames with these headers, from the burst's Tx queue, go to the wire and nowhere else, unobserved. */
export function goesToWireAlone(worker: Worker, headers: Frame): bool {
  const burst = worker.burst;
  if (burst.progress.isPartial) return false;
  if (worker.sendsAllTo(burst.link)) return true;
  const route = worker.route;
  findRoute(worker.card, burst.link, burst.sender, headers, route);
  return route.toWire && route.drop === Drop.NONE && !route.isObserved && !v128.any_true(v128.load(route.vports));
}

/** Builds a burst of the planned segments on the link, from where the progress says, and counts them. Returns how many. */
export function segmentToWire(worker: Worker): u32 {
  const segmenter = worker.segmenter;
  const fragments = worker.job.fragments;
  const departures = worker.departures;
  const source = worker.burst.source;
  const first = source.progress.segments;
  const wanted = min(segmenter.count - first, Limit.BURST);
  const fullBytes = segmenter.headerBytes + segmenter.mss;
  assert(fullBytes >= Limit.MIN_FRAME);
  for (let index: u32 = 0; index < wanted; index++) linkFrameAt(departures, index).length = fullBytes;
  const lastBytes = segmentBytes(segmenter, first + wanted - 1);
  linkFrameAt(departures, wanted - 1).length = max(lastBytes, Limit.MIN_FRAME);
  const count = reserve(worker, wanted);
  if (count === 0) return 0;
  seekSegment(segmenter, fragments, first);
  for (let index: u32 = 0; index < count; index++) {
    inline.always(buildSegment(segmenter, fragments, first + index, linkFrameAt(departures, index).data));
  }
  const last = linkFrameAt(departures, count - 1);
  if (count === wanted && lastBytes < Limit.MIN_FRAME)
    memory.fill(last.data + lastBytes, 0, Limit.MIN_FRAME - lastBytes);
  source.traffic.add(count, (count - 1) * fullBytes + last.length);
  source.traffic.addCast(segmenter.layers.outer.cast, count);
  commit(worker, count);
  return count;
}
