// The switch stage. Neighbours in a burst mostly share their route, so it is found once for each run of them.
// Each function returns the frame after the last that was taken.
import { Drop } from "../../generated/constants";
import { Progress } from "../../generated/Progress";
import { Route } from "../../generated/Route";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Ethernet } from "../../packet/headers";
import { wordAt } from "../../ring/tables";
import { receive } from "../rx/receive";
import { sendToWire } from "../wire/egress";
import { Worker } from "../worker";
import { observe } from "./observe";
import { findByAddress, findRoute, isByAddress, isSameRoute, routeTo } from "./route";
import { VportSet } from "./vport-set";

export function forgetServed(progress: Progress): void {
  v128.store(progress.served, VportSet.empty());
  progress.isPartial = false;
}

export function clearProgress(progress: Progress): void {
  forgetServed(progress);
  progress.segments = 0;
}

function destinationOf(frame: Frame): u64 {
  return load<u64>(frame.data) & Ethernet.ADDRESS_MASK;
}

/** Sets the worker's route, and returns the end of the run of frames that take it. */
function routeRun(worker: Worker, first: Frame, end: Frame, isDecidedByAddress: bool): Frame {
  const card = worker.card;
  const link = worker.burst.link;
  const sender = worker.burst.sender;
  let address = destinationOf(first);
  const vports = isDecidedByAddress ? inline.always(findByAddress(card, link, sender, address)) : VportSet.empty();
  const isKnown = v128.any_true(vports);
  if (isKnown) inline.always(routeTo(worker.route, vports));
  else findRoute(card, link, sender, first, worker.route);
  let frame = first.next;
  if (!isDecidedByAddress) {
    while (frame !== end && inline.always(isSameRoute(first, frame))) frame = frame.next;
    return frame;
  }
  for (; frame !== end; frame = frame.next) {
    if (destinationOf(frame) === address) continue;
    address = destinationOf(frame);
    if (!isKnown || v128.any_true(v128.xor(vports, inline.always(findByAddress(card, link, sender, address))))) break;
  }
  return frame;
}

function dropRun(worker: Worker, first: Frame, end: Frame, reason: u32): Frame {
  for (let frame = first; frame !== end; frame = frame.next) {
    frame.drop = reason;
    if (reason === Drop.NO_MATCH) worker.countDrop(reason);
    else worker.countTxDrop(worker.burst.sender, reason);
  }
  return end;
}

function receiveOn(worker: Worker, route: Route, slot: u32, first: Frame, end: Frame): Frame {
  const action = route.actionSlot === slot ? route.action : 0;
  return receive(worker, wordAt<Vport>(worker.card.vports, slot), action, first, end);
}

/** For a route with several destinations. The progress says which of them have the frame, so that none gets it twice. */
function flood(worker: Worker, route: Route, first: Frame, end: Frame): Frame {
  const progress = worker.burst.progress;
  for (let frame = first; frame !== end; frame = frame.next) {
    let waiting = v128.andnot(v128.load(route.vports), v128.load(progress.served));
    while (v128.any_true(waiting)) {
      const slot = VportSet.first(waiting);
      if (receiveOn(worker, route, slot, frame, frame.next) === frame) return frame;
      waiting = v128.andnot(waiting, VportSet.of(slot));
      VportSet.add(progress.served, VportSet.of(slot));
      progress.isPartial = true;
    }
    if (route.toWire && sendToWire(worker, frame, frame.next) === frame) return frame;
    forgetServed(progress);
  }
  return end;
}

function forwardRun(worker: Worker, first: Frame, end: Frame): Frame {
  const route = worker.route;
  const progress = worker.burst.progress;
  if (route.drop !== Drop.NONE) {
    forgetServed(progress);
    return dropRun(worker, first, end, route.drop);
  }
  const vports = v128.load(route.vports);
  if (progress.isPartial || VportSet.size(vports) + <u32>route.toWire !== 1) return flood(worker, route, first, end);
  return route.toWire ? sendToWire(worker, first, end) : receiveOn(worker, route, VportSet.first(vports), first, end);
}

export function switchFrames(worker: Worker): Frame {
  const burst = worker.burst;
  const end = burst.end;
  const isDecidedByAddress = isByAddress(worker.card, burst.link, burst.sender);
  let frame = burst.first;
  while (frame !== end) {
    const runEnd = inline.always(routeRun(worker, frame, end, isDecidedByAddress));
    const reached = inline.always(forwardRun(worker, frame, runEnd));
    if (worker.route.isObserved) observe(worker, frame, reached);
    if (reached !== runEnd) return reached;
    frame = runEnd;
  }
  return end;
}
