// The complete stage: counts what has been sent, moves the ring past it, and tells the driver.
import { CompletionWord } from "../../abi/tx-words";
import { BaseTx } from "../../generated/BaseTx";
import {
  CompletionKind,
  FrameFlag,
  Held,
  MissReport,
  TxFeature,
  TxField,
  TxModel,
  TxType,
  Violation,
} from "../../generated/constants";
import { FlowTx } from "../../generated/FlowTx";
import { HeldCompletion } from "../../generated/HeldCompletion";
import { TxCompletion } from "../../generated/TxCompletion";
import { TxQueue } from "../../generated/TxQueue";
import { Frame } from "../../packet/frame";
import { draw, happens } from "../chance";
import { noteCompletion } from "../checker/posted-packets";
import { report } from "../findings";
import { raise } from "../interrupts";
import { Worker } from "../worker";

export function writeCompletion(worker: Worker, queue: TxQueue, kind: u32, value: u32): void {
  const ring = queue.completions.ring;
  const index = ring.position.next;
  const stride = queue.completions.stride;
  const slot = ring.writableSlot(index, stride);
  if (slot) {
    const word = CompletionWord.of(queue.relativeId, kind, ring.position.phase ^ ring.hideNext(), value);
    if (stride === TxCompletion.BYTES) store<u64>(slot, word);
    else store<u32>(slot, word);
    ring.position.advance();
  } else if (!queue.label.halted) {
    queue.label.halted = true;
    report(worker, queue.label, Violation.DMA_UNMAPPED, queue.ring.position.next, ring.iovaOf(index, stride));
  }
}

/** False if there was nothing to publish. */
export function publishCompletions(queue: TxQueue): bool {
  if (queue.model === TxModel.SINGLE || queue.completions.ring.hidden === 0) return false;
  queue.completions.ring.publishFirst(queue.completions.stride, 0, TxField.TXD_COMPLQ_GEN_M);
  return true;
}

export function raiseTx(worker: Worker, queue: TxQueue): void {
  if (queue.vector.exists) raise(worker, queue.vector, queue.interval);
}

/** Answers RE or RS on the packet whose descriptors the ring has just moved past. */
export function reportHead(worker: Worker, queue: TxQueue): void {
  const position = queue.ring.position;
  if (queue.model === TxModel.FLOW) writeCompletion(worker, queue, CompletionKind.RE, position.next & queue.headMask);
  else if (queue.model === TxModel.QUEUE) writeCompletion(worker, queue, CompletionKind.RS, position.next);
  else {
    const slot = changetype<BaseTx>(queue.ring.writableSlot(position.previous, FlowTx.BYTES));
    if (slot.exists) atomic.store<u64>(slot.wordAddress, TxType.DESC_DONE);
    raiseTx(worker, queue);
  }
}

function writePacketCompletion(worker: Worker, queue: TxQueue, kind: u32, value: u32): void {
  if (queue.checker) noteCompletion(queue, kind, value);
  writeCompletion(worker, queue, kind, value);
}

function heldAt(queue: TxQueue, index: u32): HeldCompletion {
  return changetype<HeldCompletion>(queue.held + index * HeldCompletion.BYTES);
}

function hold(worker: Worker, queue: TxQueue, kind: u32, value: u32): void {
  if (queue.heldCount === Held.COMPLETIONS) releaseHeld(worker, queue, Infinity);
  const faults = queue.faults;
  const share = faults.reorderCompletions ? <f64>draw(queue.randomAddress) / <f64>u32.MAX_VALUE : 1;
  const held = heldAt(queue, queue.heldCount++);
  held.due = worker.now + faults.completionDelay * share;
  held.kind = kind;
  held.value = value;
  // Trading places with an earlier one shuffles them.
  if (!faults.reorderCompletions) return;
  const other = heldAt(queue, draw(queue.randomAddress) % queue.heldCount);
  const moved = v128.load(other.address);
  v128.store(other.address, v128.load(held.address));
  v128.store(held.address, moved);
}

/** Writes the held completions that are due at `time`, and returns how many. */
export function releaseHeld(worker: Worker, queue: TxQueue, time: f64): u32 {
  const count = queue.heldCount;
  let kept: u32 = 0;
  for (let index: u32 = 0; index < count; index++) {
    const held = heldAt(queue, index);
    if (held.due <= time) {
      writePacketCompletion(worker, queue, held.kind, held.value);
    } else {
      worker.wakeAt(held.due);
      v128.store(heldAt(queue, kept++).address, v128.load(held.address));
    }
  }
  queue.heldCount = kept;
  return count - kept;
}

/** Under flow scheduling every packet is completed once, or in two halves if it took the slow path. */
export function completePacket(worker: Worker, queue: TxQueue, tag: u32): void {
  if (queue.model !== TxModel.FLOW) return;
  if (queue.features & TxFeature.FAULTS) holdPacket(worker, queue, tag);
  else writePacketCompletion(worker, queue, CompletionKind.RS, tag);
}

function holdPacket(worker: Worker, queue: TxQueue, tag: u32): void {
  const missReport = queue.completions.missReport;
  if (missReport === MissReport.NONE || !happens(queue.randomAddress, queue.faults.slowPathChance)) {
    hold(worker, queue, CompletionKind.RS, tag);
    return;
  }
  if (missReport === MissReport.COMPLETION) hold(worker, queue, CompletionKind.RULE_MISS, tag);
  else hold(worker, queue, CompletionKind.RS, tag | TxField.TX_SPLITQ_MISS_COMPL_TAG);
  hold(worker, queue, CompletionKind.REINJECTED, tag);
}

/** Does all that follows the sending or dropping of a packet, whose frame need have only the fields of the fetch stage. */
export function finishPacket(worker: Worker, queue: TxQueue, frame: Frame): void {
  const flags = frame.flags;
  queue.ring.position.skip(flags & FrameFlag.EXTRAS ? frame.descriptors : 1);
  if (flags & FrameFlag.REPORT) reportHead(worker, queue);
  if (flags & FrameFlag.TAG_IGNORED) queue.tagsIgnored++;
  // Linux fetches the time when it sees the completion, and never asks again.
  if (flags & FrameFlag.EXTRAS && frame.latch) queue.clock.latch(frame.latch - 1, worker.now);
  completePacket(worker, queue, frame.completionTag);
}

export function countSent(queue: TxQueue, first: Frame, end: Frame): void {
  for (let frame = first; frame !== end; frame = frame.next) {
    queue.traffic.add(1, frame.length);
    queue.traffic.addCast(frame.cast, 1);
  }
}

/** Counts and completes frames until one has extras or the completion ring wraps. Returns the frame at which it stopped. */
function completeRun(queue: TxQueue, first: Frame, limit: Frame): Frame {
  const isByTag = queue.model === TxModel.FLOW;
  let end = limit;
  let slot: usize = 0;
  let model: u32 = 0;
  let word: u32 = 0;
  if (isByTag) {
    const ring = queue.completions.ring;
    if (queue.completions.stride !== TxCompletion.BYTES) return first;
    const room = ring.adjacent(ring.position.next, TxCompletion.BYTES, first.distanceTo(limit));
    if (room === 0) return first;
    end = first.skip(room);
    slot = ring.cursor.writable(ring.iovaOf(ring.position.next, TxCompletion.BYTES), room * TxCompletion.BYTES);
    model = CompletionWord.of(queue.relativeId, CompletionKind.RS, ring.position.phase, 0);
    word = model ^ (ring.hideNext() << TxField.TXD_COMPLQ_GEN_S);
  }
  let bytes: u32 = 0;
  let frame = first;
  do {
    if (isByTag) store<u64>(slot, CompletionWord.withValue(word, frame.completionTag));
    word = model;
    slot += TxCompletion.BYTES;
    bytes += frame.length;
    if (frame.isGroup) queue.traffic.addCast(frame.cast, 1);
    frame = frame.next;
  } while (frame !== end && !(frame.flags & FrameFlag.EXTRAS));
  const count = first.distanceTo(frame);
  if (isByTag) queue.completions.ring.position.advanceBy(count);
  queue.ring.position.skip(count);
  queue.traffic.add(count, bytes);
  return frame;
}

/** For frames that are each a whole packet of the queue's. */
export function completeFrames(worker: Worker, queue: TxQueue, first: Frame, end: Frame): void {
  assert(!queue.checker);
  let frame = first;
  while (frame !== end) {
    const isAlone = (frame.flags & FrameFlag.EXTRAS) !== 0 || (queue.features & TxFeature.FAULTS) !== 0;
    const reached = isAlone ? frame : completeRun(queue, frame, end);
    if (reached !== frame) {
      frame = reached;
    } else {
      inline.always(countSent(queue, frame, frame.next));
      finishPacket(worker, queue, frame);
      frame = frame.next;
    }
  }
}
