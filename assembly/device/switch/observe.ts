// What is counted and learned from frames. It happens once, after they have been taken.
import { Drop, Hits } from "../../generated/constants";
import { Frame } from "../../packet/frame";
import { raiseCounter, wordAt } from "../../ring/tables";
import { Worker } from "../worker";
import { learn } from "./learning";

export function raiseHits(worker: Worker, counter: usize): void {
  raiseCounter(counter, worker.index * Hits.PER_LINE);
}

/** For frames of the worker's burst that took the worker's route. */
export function observe(worker: Worker, first: Frame, end: Frame): void {
  const route = worker.route;
  const burst = worker.burst;
  const source = burst.source;
  const learns = source.exists && source.vport.learned.exists && route.drop === Drop.NONE;
  for (let frame = first; frame !== end; frame = frame.next) {
    for (let index: u32 = 0; index < route.hitCount; index++) raiseHits(worker, wordAt<usize>(route.hits, index));
    if (learns) learn(source, frame, source.traffic.packets + burst.first.distanceTo(frame));
  }
}
