// Looks at Rx buffers as they are posted. A buffer is known by its address: DPDK leaves the ids blank.
import { RxCompletion } from "../../abi/rx-completion";
import { BufferCheck } from "../../generated/BufferCheck";
import { BufferQueue } from "../../generated/BufferQueue";
import { Postings, RxFeature, Violation } from "../../generated/constants";
import { Posting } from "../../generated/Posting";
import { RxBuffer } from "../../generated/RxBuffer";
import { RxQueue } from "../../generated/RxQueue";
import { SingleRxBuffer } from "../../generated/SingleRxBuffer";
import { setWordAt, wordAt } from "../../ring/tables";
import { report, reportWith } from "../findings";
import { RX_STRIDE } from "../rx/queue";
import { Worker } from "../worker";

/** Odd and without a pattern, so that evenly spaced buffers spread over the table. */
const HASH_MULTIPLIER: u64 = 0xff51afd7ed558ccd;

function hashOf(buffer: u64): u32 {
  return <u32>((buffer * HASH_MULTIPLIER) >> (64 - Postings.BITS));
}

function postingAt(check: BufferCheck, number: u32): Posting {
  return changetype<Posting>(check.postings + (number % Postings.COUNT) * Posting.BYTES);
}

/** Whether it is among the latest `count` postings. Each step leads to an older one, so the walk ends. */
function isAmong(check: BufferCheck, count: u32, buffer: u64): bool {
  let number = wordAt<u32>(check.latestByHash, hashOf(buffer));
  for (let age: u32 = 0; check.posted - number > age && check.posted - number <= count; ) {
    if (postingAt(check, number).buffer === buffer) return true;
    age = check.posted - number;
    number = postingAt(check, number).earlier;
  }
  return false;
}

function remember(check: BufferCheck, buffer: u64): void {
  const posting = postingAt(check, check.posted);
  posting.buffer = buffer;
  posting.earlier = wordAt<u32>(check.latestByHash, hashOf(buffer));
  setWordAt<u32>(check.latestByHash, hashOf(buffer), check.posted++);
}

/** Just after the tail was read. `known` buffers were available before. */
export function checkPostedBuffers(worker: Worker, queue: RxQueue, buffers: BufferQueue, known: u32): void {
  const check = changetype<BufferCheck>(buffers.checker);
  const ring = buffers.ring;
  const tail = atomic.load<u32>(buffers.doorbell);
  if (tail >= ring.position.size && tail !== check.tail) {
    report(worker, buffers.label, Violation.TAIL_PAST_RING, ring.position.next, tail);
  }
  check.tail = tail;
  if (buffers.available < known) check.posted -= known - buffers.available;
  const other = buffers === queue.large ? queue.small : queue.large;
  const copy = changetype<RxCompletion>(worker.rxDescriptor);
  for (let count = known; count < buffers.available; count++) {
    const index = (ring.position.next + count) % ring.position.size;
    const slot = ring.readableSlot(index, RX_STRIDE);
    if (slot) copy.copyFrom(slot);
    else copy.clear();
    const buffer =
      queue.features & RxFeature.SINGLE ? changetype<SingleRxBuffer>(copy).payload : changetype<RxBuffer>(copy).payload;
    const isInOther = other !== buffers && isAmong(changetype<BufferCheck>(other.checker), other.available, buffer);
    if (slot && (isInOther || isAmong(check, count, buffer))) {
      reportWith(worker, buffers.label, Violation.BUFFER_POSTED_TWICE, index, buffer, copy.address, RX_STRIDE);
    }
    remember(check, buffer);
  }
}

/** This device waits where hardware would write over completions that have not been read. Reported once each time. */
export function checkOverrun(worker: Worker, queue: RxQueue, buffers: BufferQueue, overruns: bool): void {
  const check = changetype<BufferCheck>(buffers.checker);
  const position = queue.ring.position;
  if (overruns && !check.isOverrun)
    report(worker, queue.label, Violation.COMPLETION_OVERRUN, position.next, position.size);
  check.isOverrun = overruns;
}
