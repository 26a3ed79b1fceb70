// What the control plane has the data path do while the workers are paused.
import { RxQueue } from "../generated/RxQueue";
import { TxQueue } from "../generated/TxQueue";
import { FrameRing } from "../ring/frame-ring";
import { wordAt } from "../ring/tables";
import { DmaCursor, REFUSED } from "./dma/cursor";
import { finishPoll } from "./poll";
import { drainMerges } from "./rx/coalesce";
import { forgetQueue } from "./rx/handoff";
import { serveInbox } from "./rx/receive";
import { publishCompletions, raiseTx, releaseHeld } from "./tx/complete";
import { drainTx } from "./tx/serve";
import { Worker } from "./worker";

export function stopTxQueue(owner: Worker, queue: TxQueue): void {
  drainTx(owner, queue);
  finishPoll(owner);
}

export function stopRxQueue(owner: Worker, queue: RxQueue): void {
  drainMerges(owner, queue);
  finishPoll(owner);
  for (let index: u32 = 0; index < owner.card.workerCount; index++) {
    if (index !== owner.index) forgetQueue(wordAt<FrameRing>(owner.inboxes, index), queue);
  }
}

/** Writes the completions that a fault was holding back. */
export function settleTx(owner: Worker, queue: TxQueue): void {
  if (queue.heldCount === 0) return;
  queue.completions.ring.open(owner.journal, queue.completions.stride);
  releaseHeld(owner, queue, Infinity);
  if (publishCompletions(queue)) raiseTx(owner, queue);
  finishPoll(owner);
}

/** Delivers the frames from other workers, as far as their queues have buffers. */
export function drainInboxes(owner: Worker): void {
  for (let index: u32 = 0; index < owner.card.workerCount; index++) {
    let hasMore = index !== owner.index;
    while (hasMore) hasMore = serveInbox(owner, wordAt<FrameRing>(owner.inboxes, index)) > 0;
  }
  finishPoll(owner);
}

export function dmaRead(cursor: DmaCursor, iova: u64, target: usize, length: u32): bool {
  cursor.open(cursor.journal);
  return cursor.read(iova, target, length);
}

/** Whatever is written after this call is seen after it. */
export function dmaWrite(cursor: DmaCursor, iova: u64, source: usize, length: u32): bool {
  cursor.open(cursor.journal);
  const isWritten = cursor.write(iova, source, length) !== REFUSED;
  cursor.journal.flush();
  return isWritten;
}
