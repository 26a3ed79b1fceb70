// Tells the driver what has been sent.
import { CompletionWord } from "../../abi/tx-words";
import { BaseTx } from "../../generated/BaseTx";
import {
  CompletionKind,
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
  if (queue.model === TxModel.SINGLE) return false;
  const ring = queue.completions.ring;
  const published = ring.publish(queue.completions.stride, 0, TxField.TXD_COMPLQ_GEN_M);
  ring.window = 0;
  return published;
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
  if (!(queue.features & (TxFeature.IN_ORDER | TxFeature.FAULTS | TxFeature.CHECKED))) {
    writeCompletion(worker, queue, CompletionKind.RS, tag);
  } else if (queue.model === TxModel.FLOW) {
    if (queue.features & TxFeature.FAULTS) holdPacket(worker, queue, tag);
    else writePacketCompletion(worker, queue, CompletionKind.RS, tag);
  }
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
