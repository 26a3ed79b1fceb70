// Segments that the switch must see are built in the stage, and go through the pipeline like any other frames.
import { Vport } from "../generated/Vport";
import { buildSegment, seekSegment, segmentBytes } from "../packet/segment";
import { appendArrival } from "./pipeline";
import { insertedBytes, insertTags } from "./switch/tags";
import { Worker } from "./worker";

/** Fills the burst with the planned segments of the worker's job, from where the burst's progress says. */
export function stageSegments(worker: Worker, sender: Vport): void {
  const burst = worker.burst;
  const segmenter = worker.segmenter;
  const job = worker.job;
  const room = sender.exists ? insertedBytes(sender, job) : 0;
  burst.clear();
  seekSegment(segmenter, job.fragments, burst.progress.segments);
  for (let index = burst.progress.segments; index < segmenter.count && burst.hasRoom; index++) {
    const length = room + segmentBytes(segmenter, index);
    const staged = burst.allot(length);
    buildSegment(segmenter, job.fragments, index, staged + room);
    if (room > 0) insertTags(sender, job, staged, room);
    if (sender.exists) burst.append(staged, length).pad();
    else appendArrival(worker, staged, length);
  }
}
