// Only an Rx queue's owner writes to it. Other workers pass it frames, already steered, through a ring of their own.
import { FrameRecord } from "../../generated/Frame";
import { FrameEntry } from "../../generated/FrameEntry";
import { RxQueue } from "../../generated/RxQueue";
import { Frame } from "../../packet/frame";
import { finishFrame } from "../../packet/transfer";
import { FrameRing } from "../../ring/frame-ring";
import { wordAt } from "../../ring/tables";
import { Outcome } from "../outcome";
import { Worker } from "../worker";

/** An entry holds the frame's record, and then its bytes. */
export function handedFrameOf(entry: FrameEntry): Frame {
  return changetype<Frame>(FrameRing.bytesOf(entry));
}

export function handOff(worker: Worker, owner: Worker, frame: Frame): Outcome {
  const outbox = wordAt<FrameRing>(worker.outboxes, owner.index);
  const entry = outbox.reserve(FrameRecord.BYTES + frame.length);
  if (!entry.exists) return Outcome.PUSHED_BACK;
  const handed = handedFrameOf(entry);
  finishFrame(handed, handed.next.address, frame);
  outbox.commit(FrameRecord.BYTES + frame.length);
  worker.hasHandedOff = true;
  return Outcome.DONE;
}

/** With all workers paused, before a queue's record goes away. */
export function forgetQueue(inbox: FrameRing, queue: RxQueue): void {
  for (let at = inbox.read; at !== inbox.written; at += FrameRing.spanOf(inbox.entryAt(at).length)) {
    const frame = handedFrameOf(inbox.entryAt(at));
    if (frame.queue === queue.address) frame.queue = 0;
  }
}
