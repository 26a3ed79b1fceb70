// Copies the descriptors of a packet that has several, or asks for much, and decodes the copy into the worker's job.
import { FlowWord } from "../../abi/tx-words";
import { BaseTxContext } from "../../generated/BaseTxContext";
import {
  BaseContextCommand,
  FlexContextCommand,
  FlowCommand,
  Limit,
  Tunnelling,
  TxField,
  TxModel,
  TxType,
  Violation,
} from "../../generated/constants";
import { FlexTx } from "../../generated/FlexTx";
import { FlexTxContext } from "../../generated/FlexTxContext";
import { FlowTx } from "../../generated/FlowTx";
import { TxJob } from "../../generated/TxJob";
import { TxQueue } from "../../generated/TxQueue";
import { reportWith } from "../findings";
import { Outcome } from "../outcome";
import { Worker } from "../worker";
import { DataWord } from "./data-word";

/** Every kind of Tx descriptor has this size, and its type in the same byte. */
export const TX_STRIDE: u32 = FlowTx.BYTES;

export function descriptorOf(job: TxJob, index: u32): usize {
  return job.descriptors + index * TX_STRIDE;
}

/** The base types have four bits, the others five. */
function typeOf(descriptor: usize): u32 {
  const command = changetype<FlowTx>(descriptor).command;
  const base = command & TxField.TXD_QW1_DTYPE_M;
  return base <= TxType.CTX ? base : command & FlowCommand.DTYPE_M;
}

function isContext(type: u32): bool {
  return (
    type === TxType.FLEX_TSO_CTX ||
    type === TxType.CTX ||
    type === TxType.FLEX_L2TAG1_CTX ||
    type === TxType.FLEX_L2TAG2_CTX
  );
}

export function isData(descriptor: usize, model: u32): bool {
  return typeOf(descriptor) === DataWord.type(model);
}

export function endsPacket(descriptor: usize, model: u32): bool {
  return (<u32>DataWord.of(descriptor) & DataWord.endBit(model)) !== 0;
}

/** In order, the driver cannot tell that the packets since the last report have been sent. The job is overwritten. */
export function isHeadUnreported(worker: Worker, queue: TxQueue): bool {
  const slot = queue.ring.readableSlot(queue.ring.position.previous, TX_STRIDE);
  if (!slot) return false;
  const last = descriptorOf(worker.job, 0);
  v128.store(last, v128.load(slot));
  const hasReport = queue.model === TxModel.QUEUE && (<u32>DataWord.of(last) & DataWord.reportBit(TxModel.QUEUE)) !== 0;
  return isData(last, queue.model) && endsPacket(last, queue.model) && !hasReport;
}

/** Reports the job's descriptor `index`. */
export function blame(worker: Worker, queue: TxQueue, violation: u32, index: u32, value: u64): void {
  const slot = (worker.job.start + index) % queue.ring.position.size;
  reportWith(worker, queue.label, violation, slot, value, descriptorOf(worker.job, index), TX_STRIDE);
}

/** Only notes the fault, since the packets before this one must go first. */
function fail(job: TxJob, violation: u32, index: u32, value: u64): Outcome {
  job.fault = violation;
  job.faultIndex = index;
  job.faultValue = value;
  return Outcome.HALTED;
}

function failAccess(worker: Worker, index: u32, iova: u64): Outcome {
  return worker.awaitsWindow() ? Outcome.PUSHED_BACK : fail(worker.job, Violation.DMA_UNMAPPED, index, iova);
}

/** Acts on how the fetching or decoding of the queue's next packet ended, and returns it. */
export function heed(worker: Worker, queue: TxQueue, outcome: Outcome): Outcome {
  if (outcome !== Outcome.HALTED) return outcome;
  queue.label.halted = true;
  blame(worker, queue, worker.job.fault, worker.job.faultIndex, worker.job.faultValue);
  return outcome;
}

/** Copies and decodes the packet that starts at ring index `start`. */
export function fetchJob(worker: Worker, queue: TxQueue, start: u32, tail: u32): Outcome {
  const job = worker.job;
  const ring = queue.ring;
  job.start = start;
  let count: u32 = 0;
  for (let index = start; index !== tail; index = ring.position.after(index)) {
    if (count === Limit.PACKET_DESCRIPTORS) return fail(job, Violation.CHAIN_TOO_LONG, 0, count + 1);
    const slot = ring.readableSlot(index, TX_STRIDE);
    const descriptor = descriptorOf(job, count);
    v128.store(descriptor, slot ? v128.load(slot) : i32x4.splat(0));
    if (!slot) return failAccess(worker, count, ring.iovaOf(index, TX_STRIDE));
    const type = typeOf(descriptor);
    const isDataType = type === DataWord.type(queue.model);
    if (!isDataType && !isContext(type)) return fail(job, Violation.DESCRIPTOR_TYPE, count, type);
    job.descriptorCount = ++count;
    if (isDataType && endsPacket(descriptor, queue.model)) return decode(worker, queue);
  }
  return Outcome.INCOMPLETE;
}

function tagOf(job: TxJob, tpid: u32, tci: u32): u32 {
  if (tpid === 0) job.isTagIgnored = true;
  return tpid === 0 ? 0 : (tpid << 16) | (tci & 0xffff);
}

function decodeBaseContext(job: TxJob, queue: TxQueue, context: BaseTxContext): void {
  const command = <u32>context.word >> TxField.TXD_QW1_CMD_S;
  if (command & BaseContextCommand.IL2TAG2) job.tag2 = tagOf(job, queue.vport.insertTpid2, context.tag2);
  if (command & BaseContextCommand.TSYN) {
    job.latch = 1 + (<u32>(context.word >> TxField.TXD_CTX_QW1_TSO_LEN_S) & TxField.TXD_FLEX_CTX_TLEN_M);
  }
  if (!(command & BaseContextCommand.TSO)) return;
  job.isSegmented = true;
  job.mss = <u32>(context.word >> TxField.TXD_CTX_QW1_MSS_S);
  job.claimedPayload = <u32>(context.word >> TxField.TXD_CTX_QW1_TSO_LEN_S) & TxField.TXD_FLEX_CTX_TLEN_M;
  const outerWords =
    (context.tunnelling & Tunnelling.TXD_CTX_QW0_TUNN_EXT_IPLEN_M) >> Tunnelling.TXD_CTX_QW0_TUNN_EXT_IPLEN_S;
  const tunnelHalves =
    (context.tunnelling & Tunnelling.TXD_CTX_QW0_TUNN_NATLEN_M) >> Tunnelling.TXD_CTX_QW0_TUNN_NATLEN_S;
  job.claimedHeader = outerWords * 4 + tunnelHalves * 2;
  job.addsHeaderLengths = true;
}

function decodeContext(job: TxJob, queue: TxQueue, descriptor: usize): void {
  const context = changetype<FlexTxContext>(descriptor);
  const type = typeOf(descriptor);
  if (type === TxType.CTX) {
    decodeBaseContext(job, queue, changetype<BaseTxContext>(descriptor));
  } else if (type === TxType.FLEX_TSO_CTX && context.command & FlexContextCommand.TSO) {
    job.isSegmented = true;
    job.mss = context.mss & TxField.TXD_FLEX_CTX_MSS_RT_M;
    job.claimedPayload = context.payloadBytes & TxField.TXD_FLEX_CTX_TLEN_M;
    job.claimedHeader = context.headerBytes;
  } else if (type === TxType.FLEX_L2TAG1_CTX && context.command & FlexContextCommand.L2TAG1) {
    job.tag1 = tagOf(job, queue.vport.insertTpid1, context.tag);
  } else if (type === TxType.FLEX_L2TAG2_CTX && context.command & FlexContextCommand.L2TAG2) {
    job.tag2 = tagOf(job, queue.vport.insertTpid2, context.tag);
  }
}

/** The lengths that a base data descriptor states, which complete those of its TSO context. */
function statedHeaderBytes(word: u64): u32 {
  const offsets = <u32>(word >> TxField.TXD_QW1_OFFSET_S);
  const ipWords = (offsets & TxField.TXD_QW1_IPLEN_M) >> TxField.TX_DESC_LEN_IPLEN_S;
  const transportWords = (offsets & TxField.TXD_QW1_L4LEN_M) >> TxField.TX_DESC_LEN_L4_LEN_S;
  return (offsets & TxField.TXD_QW1_MACLEN_M) * 2 + (ipWords + transportWords) * 4;
}

function decodeData(job: TxJob, queue: TxQueue, descriptor: usize): void {
  const model = queue.model;
  const word = DataWord.of(descriptor);
  job.checksums |= DataWord.checksums(word, model);
  job.wantsReport = (<u32>word & DataWord.reportBit(model)) !== 0;
  job.completionTag = FlowWord.tag(word);
  if (<u32>word & DataWord.tagBit(model)) {
    const tci = model === TxModel.QUEUE ? changetype<FlexTx>(descriptor).tag1 : <u32>(word >> TxField.TXD_QW1_L2TAG1_S);
    job.tag1 = tagOf(job, queue.vport.insertTpid1, tci);
  }
  if (model === TxModel.SINGLE && job.addsHeaderLengths) {
    job.claimedHeader += statedHeaderBytes(word);
    job.addsHeaderLengths = false;
  }
}

function addBuffer(worker: Worker, queue: TxQueue, index: u32, iova: u64, length: u32): Outcome {
  const fragments = worker.job.fragments;
  for (let done: u32 = 0; done < length; ) {
    const piece = iova + done < iova ? 0 : queue.buffers.reach(iova + done, length - done);
    if (piece === 0) return failAccess(worker, index, iova);
    if (fragments.isFull) return fail(worker.job, Violation.CHAIN_TOO_LONG, index, fragments.count + 1);
    fragments.append(queue.buffers.hostOf(iova + done), piece);
    done += piece;
  }
  return Outcome.DONE;
}

/** The stamp on a fetched flow-scheduled packet. */
export function departureOf(job: TxJob): u32 {
  return FlowWord.departure(DataWord.of(descriptorOf(job, job.descriptorCount - 1)));
}

/** Reads the job's copied descriptors. */
export function decode(worker: Worker, queue: TxQueue): Outcome {
  const job = worker.job;
  job.checksums = 0;
  job.isSegmented = false;
  job.addsHeaderLengths = false;
  job.tunnels = queue.tunnels;
  job.latch = 0;
  job.tag1 = 0;
  job.tag2 = 0;
  job.isTagIgnored = false;
  job.fragments.clear();
  let hasData = false;
  for (let index: u32 = 0; index < job.descriptorCount; index++) {
    const descriptor = descriptorOf(job, index);
    if (isContext(typeOf(descriptor))) {
      if (hasData) return fail(job, Violation.DESCRIPTOR_TYPE, index, typeOf(descriptor));
      decodeContext(job, queue, descriptor);
      continue;
    }
    hasData = true;
    decodeData(job, queue, descriptor);
    const length = DataWord.length(DataWord.of(descriptor), queue.model);
    const outcome = addBuffer(worker, queue, index, changetype<FlowTx>(descriptor).buffer, length);
    if (outcome !== Outcome.DONE) return outcome;
  }
  return Outcome.DONE;
}
