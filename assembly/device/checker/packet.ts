// Holds one packet's descriptors against the limits that the device advertises and against the packet's own headers.
import { Idpf, Limit, Tunnel, Violation } from "../../generated/constants";
import { TxJob } from "../../generated/TxJob";
import { TxQueue } from "../../generated/TxQueue";
import { planSegments } from "../../packet/segment";
import { DataWord } from "../tx/data-word";
import { blame, descriptorOf, isData } from "../tx/job";
import { Worker } from "../worker";
import { repay } from "./posted-packets";

function lengthOf(job: TxJob, index: u32, model: u32): u32 {
  return DataWord.length(DataWord.of(descriptorOf(job, index)), model);
}

/** The headers count in every segment, and a buffer that holds both header and payload counts twice. */
function checkSegmentBuffers(worker: Worker, queue: TxQueue, first: u32, headerBytes: u32): void {
  const job = worker.job;
  let headerBuffers: u32 = 0;
  let payloadBuffers: u32 = 0;
  let segment: u32 = 0;
  let end: u32 = 0;
  for (let index = first; index < job.descriptorCount; index++) {
    const start = end;
    end += lengthOf(job, index, queue.model);
    if (start < headerBytes && ++headerBuffers === Limit.HEADER_BUFFERS + 1) {
      blame(worker, queue, Violation.HEADER_BUFFERS, index, headerBuffers);
    }
    if (end <= headerBytes || end === start) continue;
    const startsIn = (max(start, headerBytes) - headerBytes) / job.mss;
    payloadBuffers = startsIn === segment ? payloadBuffers + 1 : 1;
    if (headerBuffers + payloadBuffers > Idpf.TX_MAX_MTU_SEG) {
      blame(worker, queue, Violation.SEGMENT_BUFFERS, index, headerBuffers + payloadBuffers);
      return;
    }
    segment = (end - 1 - headerBytes) / job.mss;
    if (segment !== startsIn) payloadBuffers = 1;
  }
}

/** A request that cannot be carried out at all is reported where it is refused. */
function checkSegmentation(worker: Worker, queue: TxQueue, first: u32): void {
  const job = worker.job;
  const plan = worker.segmenter;
  if (job.mss === 0 || !planSegments(plan, job.fragments, job.mss, job.tunnels)) return;
  if (plan.layers.tunnel !== Tunnel.NONE && job.claimedHeader < plan.payloadStart) {
    if (!planSegments(plan, job.fragments, job.mss, false)) return;
  }
  if (job.claimedHeader !== plan.payloadStart) blame(worker, queue, Violation.TSO_HEADER_LENGTH, 0, plan.payloadStart);
  else if (job.claimedPayload !== plan.payloadBytes) blame(worker, queue, Violation.TSO_LENGTH, 0, plan.payloadBytes);
  checkSegmentBuffers(worker, queue, first, plan.payloadStart);
}

/** Once for each packet, as the ring moves past it. */
export function checkPacket(worker: Worker, queue: TxQueue): void {
  const job = worker.job;
  let first: u32 = 0;
  while (!isData(descriptorOf(job, first), queue.model)) first++;
  for (let index = first; index < job.descriptorCount; index++) {
    if (lengthOf(job, index, queue.model) > 0 || job.fragments.bytes === 0) continue;
    blame(worker, queue, Violation.EMPTY_BUFFER, index, 0);
    break;
  }
  if (job.isSegmented) checkSegmentation(worker, queue, first);
  else if (job.descriptorCount - first > Idpf.TX_MAX_MTU_SEG) {
    blame(worker, queue, Violation.SEGMENT_BUFFERS, first + Idpf.TX_MAX_MTU_SEG, Idpf.TX_MAX_MTU_SEG + 1);
  }
  if (job.wantsReport) repay(queue);
}
