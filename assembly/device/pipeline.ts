// The middle of the data path. A Tx queue or a link fetches a burst of frames, which all go through these stages:
//
//   fetch -> parse -> switch -> steer -> place (copy, sum, write back) -> complete
//                           \-> egress (copy, sum)
//
// The frames that a burst's sender gets rid of are always its first ones. The rest are fetched again later.
import { Checksums, Drop, FrameFlag, Limit } from "../generated/constants";
import { Common, UNCOMMON } from "../packet/common";
import { copy } from "../packet/copy";
import { Frame } from "../packet/frame";
import { insertChecksums } from "../packet/insert-checksums";
import { parse } from "../packet/parse";
import { parseLayers } from "../packet/tunnel";
import { inspect, judge } from "../packet/verify";
import { receive } from "./rx/receive";
import { forgetServed, switchFrames } from "./switch/forward";
import { sendToWire } from "./wire/egress";
import { Worker } from "./worker";

/** Returns the frame at which it stopped: the end, or one that is not common. */
function parseCommon(first: Frame, end: Frame): Frame {
  if (first === end) return end;
  let frame: Frame;
  let next = first.address;
  do {
    frame = changetype<Frame>(next);
    next = Common.inspect(frame);
  } while (next < end.address);
  return next === UNCOMMON ? frame : end;
}

/** Fills in the checksums of a frame in the device's own memory. */
export function closeChecksums(worker: Worker, data: usize, length: u32, flags: u32): void {
  parseLayers(worker.layers, data, length, (flags & FrameFlag.TUNNELS) !== 0, true);
  insertChecksums(worker.layers, flags & Checksums.ALL);
}

/** Only a common frame's checksums can be left to the copy. Any other's are filled in here, and the burst ends where the stage is full. */
function parseBurst(worker: Worker): void {
  const burst = worker.burst;
  const end = burst.end;
  for (let frame = parseCommon(burst.first, end); frame !== end; frame = parseCommon(frame.next, end)) {
    if (frame.flags & FrameFlag.JUDGED) continue;
    if (!frame.hasOpenChecksums) {
      parse(frame, true);
      judge(frame);
    } else if (burst.canStage(frame.length)) {
      const staged = burst.allot(frame.length);
      copy(staged, frame.data, frame.length);
      closeChecksums(worker, staged, frame.length, frame.flags);
      frame.data = staged;
      frame.flags &= ~(Checksums.ALL | FrameFlag.TUNNELS);
      inspect(frame);
    } else {
      assert(frame !== burst.first);
      burst.end = frame;
      return;
    }
  }
}

/** Appends a staged frame from the wire. A short one is judged before it is padded: padding must not stand in for lost bytes. */
export function appendArrival(worker: Worker, data: usize, length: u32): void {
  const frame = worker.burst.append(data, length);
  frame.drop = Drop.NONE;
  if (length >= Limit.MIN_FRAME) return;
  inspect(frame);
  frame.flags = FrameFlag.JUDGED;
  frame.pad();
}

/** Returns the frame after the last that was taken. It was pushed back unless it is the burst's end, which may have moved. */
export function forwardBurst(worker: Worker): Frame {
  const burst = worker.burst;
  const first = burst.first;
  assert(!burst.isEmpty);
  if (burst.source.exists && worker.sendsAllTo(burst.link)) {
    if (burst.flags & Checksums.ALL) parseBurst(worker);
    const reached = sendToWire(worker, first, burst.end);
    if (reached !== first) forgetServed(burst.progress);
    return reached;
  }
  parseBurst(worker);
  const sole = burst.link.soleVport;
  if (sole.exists && !burst.progress.isPartial) return receive(worker, sole, 0, first, burst.end);
  return switchFrames(worker);
}
