// Copies one packet's descriptors out of the ring, then decodes the copy into the worker's job.
import { FlowWord } from "../../abi/tx-words";
import { BaseTx } from "../../generated/BaseTx";
import { BaseTxContext } from "../../generated/BaseTxContext";
import {
  BaseCommand,
  BaseContextCommand,
  Checksums,
  FlexCommand,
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
import { Worker } from "../worker";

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

function dataTypeOf(model: u32): u32 {
  if (model === TxModel.FLOW) return TxType.FLEX_FLOW_SCHE;
  return model === TxModel.QUEUE ? TxType.FLEX_L2TAG1_L2TAG2 : TxType.DATA;
}

export function isData(descriptor: usize, model: u32): bool {
  return typeOf(descriptor) === dataTypeOf(model);
}

export function endsPacket(descriptor: usize, model: u32): bool {
  const command = changetype<FlowTx>(descriptor).command;
  // The flex format's EOP falls on the same bit as the flow-scheduled one's.
  return (command & (model === TxModel.SINGLE ? BaseCommand.EOP << TxField.TXD_QW1_CMD_S : FlowCommand.CMD_EOP)) !== 0;
}

/** In order, the driver cannot tell that the packets since the last report have been sent. The job is overwritten. */
export function isHeadUnreported(worker: Worker, queue: TxQueue): bool {
  const slot = queue.ring.readableSlot(queue.ring.position.previous, TX_STRIDE);
  if (!slot) return false;
  const last = descriptorOf(worker.job, 0);
  v128.store(last, v128.load(slot));
  const command = changetype<FlowTx>(last).command;
  const hasReport = queue.model === TxModel.QUEUE && (command & (FlexCommand.RS << TxField.FLEX_TXD_QW1_CMD_S)) !== 0;
  return isData(last, queue.model) && endsPacket(last, queue.model) && !hasReport;
}

/** Reports the job's descriptor `index`. */
export function blame(worker: Worker, queue: TxQueue, violation: u32, index: u32, value: u64): void {
  const slot = (worker.job.start + index) % queue.ring.position.size;
  reportWith(worker, queue.label, violation, slot, value, descriptorOf(worker.job, index), TX_STRIDE);
}

/** Always false. After these mistakes nothing later in the ring can be trusted. */
function halt(worker: Worker, queue: TxQueue, violation: u32, index: u32, value: u64): bool {
  queue.label.halted = true;
  blame(worker, queue, violation, index, value);
  return false;
}

/** False if the packet is not all there yet, or the queue has halted. */
export function fetch(worker: Worker, queue: TxQueue, tail: u32): bool {
  const job = worker.job;
  const ring = queue.ring;
  job.start = ring.position.next;
  let count: u32 = 0;
  for (let index = job.start; index !== tail; index = ring.position.after(index)) {
    if (count === Limit.PACKET_DESCRIPTORS) return halt(worker, queue, Violation.CHAIN_TOO_LONG, 0, count + 1);
    const slot = ring.readableSlot(index, TX_STRIDE);
    const descriptor = descriptorOf(job, count);
    v128.store(descriptor, slot ? v128.load(slot) : i32x4.splat(0));
    if (!slot) return halt(worker, queue, Violation.DMA_UNMAPPED, count, ring.iovaOf(index, TX_STRIDE));
    const type = typeOf(descriptor);
    if (type !== dataTypeOf(queue.model) && !isContext(type)) {
      return halt(worker, queue, Violation.DESCRIPTOR_TYPE, count, type);
    }
    job.descriptorCount = ++count;
    if (!isContext(type) && endsPacket(descriptor, queue.model)) return true;
  }
  return false;
}

function tagOf(tpid: u32, tci: u32): u32 {
  return tpid === 0 ? 0 : (tpid << 16) | (tci & 0xffff);
}

function decodeBaseContext(job: TxJob, queue: TxQueue, context: BaseTxContext): void {
  const command = <u32>context.word >> TxField.TXD_QW1_CMD_S;
  if (command & BaseContextCommand.IL2TAG2) job.tag2 = tagOf(queue.vport.insertTpid2, context.tag2);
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
    job.tag1 = tagOf(queue.vport.insertTpid1, context.tag);
  } else if (type === TxType.FLEX_L2TAG2_CTX && context.command & FlexContextCommand.L2TAG2) {
    job.tag2 = tagOf(queue.vport.insertTpid2, context.tag);
  }
}

function decodeFlow(job: TxJob, data: FlowTx): u32 {
  if (data.command & FlowCommand.CMD_CS_EN) job.checksums = Checksums.ALL;
  job.wantsReport = (data.command & FlowCommand.CMD_RE) !== 0;
  job.completionTag = data.tag;
  return data.length & FlowCommand.BUFSIZE_M;
}

function decodeFlex(job: TxJob, queue: TxQueue, data: FlexTx): u32 {
  const command = data.command >> TxField.FLEX_TXD_QW1_CMD_S;
  if (command & FlexCommand.CS_EN) job.checksums = Checksums.ALL;
  if (command & FlexCommand.IL2TAG1) job.tag1 = tagOf(queue.vport.insertTpid1, data.tag1);
  job.wantsReport = (command & FlexCommand.RS) !== 0;
  return data.length & FlowCommand.BUFSIZE_M;
}

function decodeBase(job: TxJob, queue: TxQueue, word: u64): u32 {
  const command = <u32>word >> TxField.TXD_QW1_CMD_S;
  if ((command & BaseCommand.IIPT_IPV4_CSUM) === BaseCommand.IIPT_IPV4_CSUM) job.checksums |= Checksums.IP;
  if (command & BaseCommand.L4T_EOFT_UDP) job.checksums |= Checksums.TRANSPORT;
  if (command & BaseCommand.IL2TAG1) job.tag1 = tagOf(queue.vport.insertTpid1, <u32>(word >> TxField.TXD_QW1_L2TAG1_S));
  job.wantsReport = (command & BaseCommand.RS) !== 0;
  if (job.addsHeaderLengths) {
    const offsets = <u32>(word >> TxField.TXD_QW1_OFFSET_S);
    const ipWords = (offsets & TxField.TXD_QW1_IPLEN_M) >> TxField.TX_DESC_LEN_IPLEN_S;
    const transportWords = (offsets & TxField.TXD_QW1_L4LEN_M) >> TxField.TX_DESC_LEN_L4_LEN_S;
    job.claimedHeader += (offsets & TxField.TXD_QW1_MACLEN_M) * 2 + (ipWords + transportWords) * 4;
    job.addsHeaderLengths = false;
  }
  return <u32>(word >> TxField.TXD_QW1_TX_BUF_SZ_S) & FlowCommand.BUFSIZE_M;
}

function addBuffer(worker: Worker, queue: TxQueue, index: u32, iova: u64, length: u32): bool {
  const fragments = worker.job.fragments;
  for (let done: u32 = 0; done < length; ) {
    const piece = iova + done < iova ? 0 : queue.buffers.reach(iova + done, length - done);
    if (piece === 0) return halt(worker, queue, Violation.DMA_UNMAPPED, index, iova);
    if (fragments.isFull) return halt(worker, queue, Violation.CHAIN_TOO_LONG, index, fragments.count + 1);
    fragments.append(queue.buffers.hostOf(iova + done), piece);
    done += piece;
  }
  return true;
}

/** The stamp on a fetched flow-scheduled packet. */
export function departureOf(job: TxJob): u32 {
  return FlowWord.departure(load<u64>(descriptorOf(job, job.descriptorCount - 1) + FlowWord.OFFSET));
}

/** False if the queue has halted. */
export function decode(worker: Worker, queue: TxQueue): bool {
  const job = worker.job;
  job.checksums = 0;
  job.isSegmented = false;
  job.addsHeaderLengths = false;
  job.tunnels = queue.tunnels;
  job.latch = 0;
  job.tag1 = 0;
  job.tag2 = 0;
  job.fragments.clear();
  let hasData = false;
  for (let index: u32 = 0; index < job.descriptorCount; index++) {
    const descriptor = descriptorOf(job, index);
    if (isContext(typeOf(descriptor))) {
      if (hasData) return halt(worker, queue, Violation.DESCRIPTOR_TYPE, index, typeOf(descriptor));
      decodeContext(job, queue, descriptor);
      continue;
    }
    hasData = true;
    let length: u32;
    if (queue.model === TxModel.FLOW) length = decodeFlow(job, changetype<FlowTx>(descriptor));
    else if (queue.model === TxModel.QUEUE) length = decodeFlex(job, queue, changetype<FlexTx>(descriptor));
    else length = decodeBase(job, queue, changetype<BaseTx>(descriptor).word);
    if (!addBuffer(worker, queue, index, changetype<FlowTx>(descriptor).buffer, length)) return false;
  }
  return true;
}
