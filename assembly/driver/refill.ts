// Posts buffers to the device. An id comes free in an Rx queue, waits in that queue's refill queue, and is posted
// again here with a fresh buffer.
import { RxCompletion } from "../abi/rx-completion";
import { BufferQueueSet } from "../generated/BufferQueueSet";
import { BufferRing } from "../generated/BufferRing";
import { RxBuffer } from "../generated/RxBuffer";
import { SingleRxBuffer } from "../generated/SingleRxBuffer";
import { ringDoorbell } from "../ring/doorbell";
import { REFILL_ENTRY } from "../ring/refill-queue";
import { setWordAt, wordAt } from "../ring/tables";
import { dataOf } from "./buffer-cache";
import { idAt, idsAtFront } from "./free-ids";
import { Lcore } from "./lcore";
import { headerBufferOf, postedBuffer } from "./rx-ring";

/** `headers` is 0 without header split. */
class Run {
  @inline static describe(slot: usize, busOffset: u64, id: u32, handle: u32, isSingle: bool, headers: usize): void {
    if (isSingle) {
      // This also clears DD.
      changetype<RxCompletion>(slot).clear();
      changetype<SingleRxBuffer>(slot).payload = busOffset + dataOf(handle);
      return;
    }
    changetype<RxBuffer>(slot).id = id;
    changetype<RxBuffer>(slot).payload = busOffset + dataOf(handle);
    if (headers) changetype<RxBuffer>(slot).header = busOffset + headerBufferOf(headers, id);
  }

  @inline static post(lcore: Lcore, queueSet: BufferQueueSet, isSingle: bool, headers: usize): void {
    const bufferRing = queueSet.bufferRing;
    const ids = queueSet.refill;
    const cache = lcore.cache(bufferRing.sizeClass);
    const payloads = bufferRing.payloads;
    const busOffset = lcore.busOffset;
    const count = min(cache.count, min(idsAtFront(ids), bufferRing.position.untilWrap));
    const end = ids.front + count * REFILL_ENTRY;
    let spare = cache.top;
    let index = bufferRing.position.next;
    let slot = bufferRing.descriptors + index * RxBuffer.BYTES;
    for (let entry = ids.front; entry !== end; entry += REFILL_ENTRY) {
      // A single-queue ring knows a buffer by its slot, and the ids only count the free ones.
      const id = isSingle ? index++ : idAt(entry);
      spare -= sizeof<u32>();
      const handle = load<u32>(spare);
      assert(wordAt<u32>(payloads, id) === 0);
      setWordAt<u32>(payloads, id, handle);
      Run.describe(slot, busOffset, id, handle, isSingle, headers);
      slot += RxBuffer.BYTES;
    }
    ids.consumer.advanceBy(count);
    bufferRing.position.advanceBy(count);
    bufferRing.unannounced += count;
    cache.count -= count;
  }
}

// The compiler makes the variants. Each has a function to itself, or the optimiser would fold them into one again.
function postSplit(lcore: Lcore, queueSet: BufferQueueSet): void {
  Run.post(lcore, queueSet, false, 0);
}

function postWithHeaders(lcore: Lcore, queueSet: BufferQueueSet): void {
  Run.post(lcore, queueSet, false, queueSet.bufferRing.headers);
}

function postSingle(lcore: Lcore, queueSet: BufferQueueSet): void {
  Run.post(lcore, queueSet, true, 0);
}

/** Posts buffers up to a wrap, or until the ids or this thread's spare buffers run out. */
function postRun(lcore: Lcore, queueSet: BufferQueueSet): void {
  const bufferRing = queueSet.bufferRing;
  if (bufferRing.isSingle) postSingle(lcore, queueSet);
  else if (bufferRing.headers) postWithHeaders(lcore, queueSet);
  else postSplit(lcore, queueSet);
}

/** Writes one slot of a ring that is being restored. An id that has no buffer gets an address that the device cannot reach. */
export function describeBuffer(lcore: Lcore, bufferRing: BufferRing, index: u32, id: u32): void {
  const slot = bufferRing.descriptors + index * RxBuffer.BYTES;
  const handle = postedBuffer(bufferRing, id);
  Run.describe(slot, handle ? lcore.busOffset : 0, id, handle, bufferRing.isSingle, bufferRing.headers);
}

/** False if the pool ran out. */
function postAll(lcore: Lcore, queueSet: BufferQueueSet): bool {
  const cache = lcore.cache(queueSet.bufferRing.sizeClass);
  do {
    if (cache.count === 0) {
      if (!cache.restock()) return false;
    }
    postRun(lcore, queueSet);
  } while (idsAtFront(queueSet.refill) !== 0);
  return true;
}

/** Tail writes are dear, so they wait for a batch, unless `atOnce`. False if the pool ran out. */
export function refill(lcore: Lcore, queueSet: BufferQueueSet, atOnce: bool): bool {
  const bufferRing = queueSet.bufferRing;
  const hasEnough = idsAtFront(queueSet.refill) === 0 || postAll(lcore, queueSet);
  if (bufferRing.unannounced >= (atOnce ? 1 : bufferRing.stride)) {
    bufferRing.unannounced = 0;
    ringDoorbell(bufferRing.doorbell, bufferRing.position.next);
  }
  return hasEnough;
}

export function clearRefillQueue(queueSet: BufferQueueSet): void {
  queueSet.refill.clear();
}

/** Fills an empty buffer queue, whose refill queues have all been cleared. One slot stays unused, or a full ring would look empty. */
export function primeBufferRing(lcore: Lcore, queueSet: BufferQueueSet): void {
  const bufferRing = queueSet.bufferRing;
  memory.fill(bufferRing.descriptors, 0, bufferRing.position.size * RxBuffer.BYTES);
  bufferRing.position.rewind();
  bufferRing.unannounced = 0;
  for (let id: u32 = 0; id + 1 < bufferRing.position.size; id++) queueSet.refill.push(id);
  refill(lcore, queueSet, true);
}

/** Once the device has stopped the queue. */
export function abandonBufferRing(lcore: Lcore, bufferRing: BufferRing): void {
  lcore.releaseAll(bufferRing.payloads, bufferRing.position.size, sizeof<u32>());
}
