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
import { Ethernet } from "../../packet/headers";
import { draw, happens } from "../chance";
import { noteCompletion } from "../checker/posted-packets";
import { report } from "../findings";
import { raise } from "../interrupts";
import { Worker } from "../worker";

export function writeCompletion(worker: Worker, queue: TxQueue, kind: u32, value: u32): void {
  const ring = queue.completions.ring;
  const index = ring.position.next;
  const stride = queue.completions.stride;
  const slot = ring.writableSlots(index, stride, 1);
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
    const slot = changetype<BaseTx>(queue.ring.writableSlots(position.previous, FlowTx.BYTES, 1));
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

function countCasts(queue: TxQueue, first: Frame, end: Frame): void {
  for (let frame = first; frame !== end; frame = frame.next) queue.traffic.addCast(frame.cast, 1);
}

export function countSent(queue: TxQueue, first: Frame, end: Frame): void {
  for (let frame = first; frame !== end; frame = frame.next) {
    queue.traffic.add(1, frame.length);
    queue.traffic.addCast(frame.cast, 1);
  }
}

class Complete {
  /** Counts frames, and writes a completion for each from `first` on if `isByTag`, a constant. It stops at one with extras. */
  @inline static run(
    queue: TxQueue,
    first: Frame,
    end: Frame,
    isByTag: bool,
    slots: usize,
    model: u32,
    hidden: u32,
  ): Frame {
    let word = model ^ hidden;
    let slot = slots;
    let bytes: u32 = 0;
    let groupBits: u32 = 0;
    let frame = first;
    for (; frame !== end; frame = frame.next) {
      if (frame.flags & FrameFlag.EXTRAS) break;
      if (isByTag) store<u64>(slot, CompletionWord.withValue(word, frame.completionTag));
      word = model;
      slot += TxCompletion.BYTES;
      bytes += frame.length;
      groupBits |= load<u8>(frame.data);
    }
    const count = first.distanceTo(frame);
    queue.ring.position.skip(count);
    queue.traffic.add(count, bytes);
    if (groupBits & Ethernet.GROUP_BIT) countCasts(queue, first, frame);
    return frame;
  }
}

function completeInOrder(queue: TxQueue, first: Frame, end: Frame): Frame {
  return Complete.run(queue, first, end, false, 0, 0, 0);
}

/** As far as the completion ring's wrap. */
function completeByTag(queue: TxQueue, first: Frame, end: Frame): Frame {
  const ring = queue.completions.ring;
  const room = ring.adjacent(ring.position.next, TxCompletion.BYTES, first.distanceTo(end));
  if (room === 0 || queue.completions.stride !== TxCompletion.BYTES) return first;
  const slots = ring.writableSlots(ring.position.next, TxCompletion.BYTES, room);
  const model = CompletionWord.of(queue.relativeId, CompletionKind.RS, ring.position.phase, 0);
  const hidden = ring.hideNext() << TxField.TXD_COMPLQ_GEN_S;
  const reached = Complete.run(queue, first, first.skip(room), true, slots, model, hidden);
  ring.position.advanceBy(first.distanceTo(reached));
  return reached;
}

/** For frames that are each a whole packet of the queue's. */
export function completeFrames(worker: Worker, queue: TxQueue, first: Frame, end: Frame): void {
  assert(!queue.checker);
  let frame = first;
  while (frame !== end) {
    const isAlone = (frame.flags & FrameFlag.EXTRAS) !== 0 || (queue.features & TxFeature.FAULTS) !== 0;
    let reached = frame;
    if (!isAlone)
      reached = queue.model === TxModel.FLOW ? completeByTag(queue, frame, end) : completeInOrder(queue, frame, end);
    if (reached !== frame) {
      frame = reached;
    } else {
      inline.always(countSent(queue, frame, frame.next));
      finishPacket(worker, queue, frame);
      frame = frame.next;
    }
  }
}
