// The device often completes a packet the moment that it reads it, where hardware would take its time. So what is in
// flight is judged from the tail: a packet counts from when it is posted until its completion is written.
import {
  CompletionKind,
  FlexCommand,
  FlowCommand,
  MissReport,
  TxField,
  TxModel,
  Violation,
} from "../../generated/constants";
import { FlowTx } from "../../generated/FlowTx";
import { TxCheck } from "../../generated/TxCheck";
import { TxQueue } from "../../generated/TxQueue";
import { reportWith } from "../findings";
import { descriptorOf, endsPacket, isData, TX_STRIDE } from "../tx/job";
import { Worker } from "../worker";

/** Returns whether the tag was in flight before. */
function markTag(check: TxCheck, tag: u32, isInFlight: bool): bool {
  const byte = check.tagsInFlight + (tag >> 3);
  const bit: u32 = 1 << (tag & 7);
  const before = <u32>load<u8>(byte);
  store<u8>(byte, isInFlight ? before | bit : before & ~bit);
  return (before & bit) !== 0;
}

function completionsFor(last: FlowTx, model: u32): u32 {
  if (model === TxModel.FLOW) return last.command & FlowCommand.CMD_RE ? 2 : 1;
  return last.command & (FlexCommand.RS << TxField.FLEX_TXD_QW1_CMD_S) ? 1 : 0;
}

function notePosted(worker: Worker, queue: TxQueue, index: u32, last: FlowTx): void {
  const check = changetype<TxCheck>(queue.checker);
  if (queue.model === TxModel.FLOW && markTag(check, last.tag, true)) {
    reportWith(worker, queue.label, Violation.TAG_IN_FLIGHT, index, last.tag, last.address, TX_STRIDE);
  }
  const room = queue.completions.ring.position.size;
  const wasWithin = check.debt.owed <= room;
  const count = completionsFor(last, queue.model);
  check.owed += count;
  check.debt.owed += count;
  if (wasWithin && check.debt.owed > room) {
    reportWith(worker, queue.label, Violation.COMPLETION_OVERRUN, index, check.debt.owed, last.address, TX_STRIDE);
  }
}

/** Before the queue is served, while the worker's job is free. `tail` lies within the ring. */
export function checkPostedPackets(worker: Worker, queue: TxQueue, tail: u32): void {
  if (queue.model === TxModel.SINGLE) return;
  const check = changetype<TxCheck>(queue.checker);
  const ring = queue.ring;
  const copy = descriptorOf(worker.job, 0);
  ring.open(worker.journal, TX_STRIDE);
  // A tail that moves back takes descriptors away again.
  if (ring.position.distanceTo(check.scanned) > ring.position.distanceTo(tail)) check.scanned = tail;
  for (; check.scanned !== tail; check.scanned = ring.position.after(check.scanned)) {
    const slot = ring.readableSlot(check.scanned, TX_STRIDE);
    if (!slot) continue;
    v128.store(copy, v128.load(slot));
    if (isData(copy, queue.model) && endsPacket(copy, queue.model)) {
      notePosted(worker, queue, check.scanned, changetype<FlowTx>(copy));
    }
  }
}

/** One completion fewer is owed. It may have been asked for before the checker was there, or in a rewritten descriptor. */
export function repay(queue: TxQueue): void {
  const check = changetype<TxCheck>(queue.checker);
  if (check.owed === 0) return;
  check.owed--;
  check.debt.owed--;
}

/** A packet on the slow path is settled by its reinject completion alone. */
export function noteCompletion(queue: TxQueue, kind: u32, value: u32): void {
  const hasMissBit =
    queue.completions.missReport === MissReport.TAG_BIT && (value & TxField.TX_SPLITQ_MISS_COMPL_TAG) !== 0;
  if (kind === CompletionKind.RULE_MISS || hasMissBit) return;
  markTag(changetype<TxCheck>(queue.checker), value, false);
  repay(queue);
}
