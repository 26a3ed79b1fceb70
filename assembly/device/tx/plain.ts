// The hot Tx loops: flow-scheduled packets of one descriptor that ask for nothing.
import { CompletionWord, PLAIN_COMMAND } from "../../abi/tx-words";
import { CompletionKind, FlowCommand, Limit, TxField } from "../../generated/constants";
import { FlowTx } from "../../generated/FlowTx";
import { TxCompletion } from "../../generated/TxCompletion";
import { TxQueue } from "../../generated/TxQueue";
import { Frame } from "../../packet/frame";
import { forwardBurst } from "../switch/forward";
import { Worker } from "../worker";
import { reportHead } from "./complete";

/** Turns descriptors into the worker's frames, until one is not plain or has asked for RE. Returns how many. */
function fetchPlain(worker: Worker, queue: TxQueue, limit: u32): u32 {
  const base = queue.buffers.iova;
  const host = queue.buffers.host;
  const starts = queue.buffers.frameStarts;
  const end = worker.frameAt(limit);
  let slot = changetype<FlowTx>(queue.ring.windowSlot(FlowTx.BYTES));
  let frame = worker.frameAt(0);
  worker.job.wantsReport = false;
  while (frame !== end) {
    const offset = slot.buffer - base;
    // With the departure time, and with the flags above the length: plain descriptors have neither.
    const command = load<u32>(slot.commandAddress);
    const length = slot.length;
    if (offset >= starts) break;
    if (length - Limit.MIN_FRAME > Limit.FRAME - Limit.MIN_FRAME) break;
    frame.reset(host + <usize>offset, length);
    frame.completionTag = slot.tag;
    if (command !== PLAIN_COMMAND) {
      if (command !== (PLAIN_COMMAND | FlowCommand.CMD_RE)) break;
      worker.job.wantsReport = true;
      return worker.indexOf(frame) + 1;
    }
    frame = frame.next;
    slot = changetype<FlowTx>(slot.address + FlowTx.BYTES);
  }
  return worker.indexOf(frame);
}

/** Writes RS completions from `first` on, as far as the ring's wrap, and returns the frame after the last. */
function completeRun(queue: TxQueue, first: Frame, limit: Frame): Frame {
  const ring = queue.completions.ring;
  const count = min(first.distanceTo(limit), ring.position.untilWrap);
  const end = first.skip(count);
  const model = CompletionWord.of(queue.relativeId, CompletionKind.RS, ring.position.phase, 0);
  let word = model ^ (ring.hideNext() << TxField.TXD_COMPLQ_GEN_S);
  let slot = ring.windowSlot(TxCompletion.BYTES);
  let bytes: u32 = 0;
  for (let frame = first; frame !== end; frame = frame.next) {
    store<u64>(slot, CompletionWord.withValue(word, frame.completionTag));
    word = model;
    slot += TxCompletion.BYTES;
    bytes += frame.length;
    if (frame.isGroup) queue.traffic.addCast(frame.cast, 1);
  }
  ring.position.advanceBy(count);
  queue.traffic.add(count, bytes);
  return end;
}

/** Sends up to `limit` packets and returns how many. If it stops because it was pushed back, it says so in the worker. */
export function transmitPlain(worker: Worker, queue: TxQueue, limit: u32): u32 {
  if (queue.completions.stride !== TxCompletion.BYTES) return 0;
  if (!queue.ring.openWindow(FlowTx.BYTES) || !queue.completions.ring.openWindow(TxCompletion.BYTES)) return 0;
  const count = fetchPlain(worker, queue, min(limit, queue.ring.position.untilWrap));
  if (count === 0) return 0;
  const wantsReport = worker.job.wantsReport;
  const sent = forwardBurst(worker, queue, count, queue.progress);
  queue.ring.position.advanceBy(sent);
  if (wantsReport && sent === count) reportHead(worker, queue);
  for (let frame = worker.frameAt(0); frame !== worker.frameAt(sent); )
    frame = completeRun(queue, frame, worker.frameAt(sent));
  worker.isBlocked = sent < count;
  return sent;
}
