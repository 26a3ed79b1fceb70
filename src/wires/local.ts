/** "loopback" and "discard" as one of several wires. A card with one link needs no backend for them. */
import type { WireEnd } from "../device/data-plane/wire-end.js";
import type { FrameQueue } from "../engine/frame-queue.js";
import { Backend, type CardLink } from "./backend.js";

/** Copies whole runs of frames, headers and all, from one link to another. Returns how many runs. */
export function carryRuns(from: WireEnd, to: WireEnd): number {
  let runs = 0;
  for (let worker = 0; worker < from.egress.length; worker++) {
    const ring = from.egress[worker] as FrameQueue;
    for (let run = ring.peekRun(); run && to.ingress.putRun(run); run = ring.peekRun()) {
      ring.releaseRun(run);
      runs++;
    }
  }
  return runs;
}

export class LoopbackBackend extends Backend {
  constructor() {
    super("the loopback wire");
  }

  send({ end }: CardLink): number {
    end.rewind();
    return carryRuns(end, end);
  }

  receive(): number {
    return 0;
  }

  protected onPlug(): void {}
}

export class DiscardBackend extends Backend {
  constructor() {
    super("the discarding wire");
  }

  send(): number {
    return 0;
  }

  receive(): number {
    return 0;
  }

  protected onPlug({ end }: CardLink): void {
    end.record.discards = true;
  }
}
