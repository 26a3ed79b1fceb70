// Takes parsed frames into a vport: strips their tags, steers them, and gives each to its queue.
// Each function that takes several returns the frame after the last that was taken.
import { Drop, FrameStatus, Limit, RxFeature, RxStatus, VportFeature } from "../../generated/constants";
import { RxQueue } from "../../generated/RxQueue";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { finishFrame } from "../../packet/transfer";
import { FrameRing } from "../../ring/frame-ring";
import { Outcome } from "../outcome";
import { raiseHits } from "../switch/observe";
import { steer } from "../switch/steering";
import { stripTags } from "../switch/tags";
import { Worker } from "../worker";
import { coalesce } from "./coalesce";
import { handedFrameOf, handOff } from "./handoff";
import { place } from "./place";
import { dropRx, openRx } from "./queue";
import { scatter } from "./scatter";

function deliverFinished(worker: Worker, queue: RxQueue, frame: Frame): Outcome {
  openRx(worker, queue);
  // Segments of different VLANs must not merge.
  const hadTags = (frame.status & (RxStatus.L2TAG1P | FrameStatus.L2TAG2P)) !== 0;
  return queue.features & RxFeature.COALESCE && !hadTags
    ? coalesce(worker, queue, frame)
    : scatter(worker, queue, frame);
}

/** For a frame that the place stage did not take. */
function deliverAlone(worker: Worker, queue: RxQueue, frame: Frame): Outcome {
  if (frame.length > queue.maxFrame) return dropRx(worker, queue, frame, Drop.OVERSIZE);
  if (queue.owner !== worker.address) return handOff(worker, changetype<Worker>(queue.owner), frame);
  if (queue.label.halted) return dropRx(worker, queue, frame, Drop.QUEUE_STOPPED);
  if (!frame.hasOpenChecksums) return deliverFinished(worker, queue, frame);
  finishFrame(worker.finished, worker.finishedBytes, frame);
  return deliverFinished(worker, queue, worker.finished);
}

/** Without a vport, the frames come from another worker. */
function dropQueueless(worker: Worker, vport: Vport, frame: Frame): void {
  if (!vport.exists || !(vport.features & VportFeature.STEERING)) frame.drop = Drop.QUEUE_STOPPED;
  if (vport.exists) worker.countRxDrop(vport, frame.drop);
  else worker.countDrop(frame.drop);
}

function deliver(worker: Worker, vport: Vport, first: Frame, end: Frame): Frame {
  let frame = first;
  while (frame !== end) {
    const queue = changetype<RxQueue>(frame.queue);
    const reached =
      queue.exists && queue.owner === worker.address ? inline.always(place(worker, queue, frame, end)) : frame;
    if (reached !== frame) {
      frame = reached;
      continue;
    }
    if (!queue.exists) dropQueueless(worker, vport, frame);
    else if (deliverAlone(worker, queue, frame) === Outcome.PUSHED_BACK) break;
    frame = frame.next;
  }
  return frame;
}

function steerAndDeliver(worker: Worker, vport: Vport, action: u32, first: Frame, end: Frame): Frame {
  steer(worker, vport, action, first, end);
  const reached = deliver(worker, vport, first, end);
  if (!(vport.features & VportFeature.STEERING)) return reached;
  for (let frame = first; frame !== reached; frame = frame.next)
    if (frame.hits) inline.always(raiseHits(worker, frame.hits));
  return reached;
}

/** It works on copies, since other vports and the sender's counters need the frames as they are. */
function receiveStripped(worker: Worker, vport: Vport, action: u32, first: Frame, end: Frame): Frame {
  const copies = worker.stripped;
  let frame = first;
  while (frame !== end) {
    copies.clear();
    for (let next = frame; next !== end && copies.hasRoom; next = next.next) {
      stripTags(vport, copies.append(copies.allot(next.length), next.length), next);
    }
    const reached = steerAndDeliver(worker, vport, action, copies.first, copies.end);
    for (let taken = copies.first; taken !== reached; taken = taken.next) {
      frame.queue = taken.queue;
      frame.drop = taken.drop;
      frame = frame.next;
    }
    if (reached !== copies.end) break;
  }
  return frame;
}

/** `action` is the queue or class that a rule of the switch has chosen, or 0. */
export function receive(worker: Worker, vport: Vport, action: u32, first: Frame, end: Frame): Frame {
  if (vport.isUp && vport.linkUp) {
    if (vport.features & VportFeature.STRIPS_TAGS) return receiveStripped(worker, vport, action, first, end);
    return inline.always(steerAndDeliver(worker, vport, action, first, end));
  }
  for (let frame = first; frame !== end; frame = frame.next) {
    // The card counts it, since a stopped function's own counters must stand still.
    frame.drop = vport.isUp ? Drop.LINK_DOWN : Drop.PORT_DOWN;
    worker.countDrop(frame.drop);
  }
  return end;
}

/** Delivers a burst of the frames that another worker has steered, and returns how many. */
export function serveInbox(worker: Worker, inbox: FrameRing): u32 {
  const burst = worker.burst;
  burst.clear();
  for (let at = inbox.read; burst.count < Limit.BURST && inbox.hasEntryAt(at); ) {
    const entry = inbox.entryAt(at);
    burst.append(0, 0).copyFrom(handedFrameOf(entry));
    at += FrameRing.spanOf(entry.length);
  }
  if (burst.isEmpty) return 0;
  const taken = burst.first.distanceTo(deliver(worker, changetype<Vport>(0), burst.first, burst.end));
  for (let left = taken; left > 0; left--) inbox.skip();
  inbox.release();
  return taken;
}
