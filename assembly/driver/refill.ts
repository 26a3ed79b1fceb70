// Posts buffers to the device. An id comes free in an Rx queue, waits in that queue's refill queue, and is posted
// again here with a fresh buffer.
import { RxCompletion } from "../abi/rx-completion";
import { BufferQueueSet } from "../generated/BufferQueueSet";
import { BufferRing } from "../generated/BufferRing";
import { SizeClass } from "../generated/constants";
import { RxBuffer } from "../generated/RxBuffer";
import { SingleRxBuffer } from "../generated/SingleRxBuffer";
import { ringDoorbell } from "../ring/doorbell";
import { REFILL_ENTRY, RefillQueue } from "../ring/refill-queue";
import { setWordAt, wordAt } from "../ring/tables";
import { dataOf } from "./buffer-cache";
import { Lcore } from "./lcore";

class Slots {
  @inline static next(bufferRing: BufferRing): RxBuffer {
    return changetype<RxBuffer>(bufferRing.descriptors + bufferRing.position.next * RxBuffer.BYTES);
  }
}

/** The hot loop: it stops at a wrap, or when the ids or this thread's spare buffers run out. Returns how many it posted. */
function postPlain(lcore: Lcore, queueSet: BufferQueueSet): u32 {
  const bufferRing = queueSet.bufferRing;
  const ids = queueSet.refill;
  const cache = lcore.cache(bufferRing.sizeClass);
  const generation = ids.frontGeneration;
  const payloads = bufferRing.payloads;
  const busOffset = lcore.busOffset;
  const first = ids.front;
  const end = first + min(cache.count, min(ids.consumer.untilWrap, bufferRing.position.untilWrap)) * REFILL_ENTRY;
  let entry = first;
  let spare = cache.top;
  let slot = Slots.next(bufferRing);
  for (; entry !== end; entry += REFILL_ENTRY) {
    const id = RefillQueue.idAt(entry, generation);
    if (!RefillQueue.isId(id)) break;
    spare -= sizeof<u32>();
    const handle = load<u32>(spare);
    setWordAt<u32>(payloads, id, handle);
    slot.id = id;
    slot.payload = busOffset + dataOf(handle);
    slot = changetype<RxBuffer>(slot.address + RxBuffer.BYTES);
  }
  const count = <u32>(entry - first) / REFILL_ENTRY;
  ids.consumer.advanceBy(count);
  bufferRing.position.advanceBy(count);
  bufferRing.unannounced += count;
  cache.count -= count;
  return count;
}

/** Any kind of buffer queue. False if the pool is empty. */
function postOne(lcore: Lcore, queueSet: BufferQueueSet): bool {
  const bufferRing = queueSet.bufferRing;
  const id = queueSet.refill.peek();
  const slot = Slots.next(bufferRing);
  if (bufferRing.headers) {
    if (wordAt<u32>(bufferRing.headers, id) === 0)
      setWordAt<u32>(bufferRing.headers, id, lcore.cache(SizeClass.SMALL).take());
    if (wordAt<u32>(bufferRing.headers, id) === 0) return false;
    slot.header = lcore.busAddressOf(wordAt<u32>(bufferRing.headers, id));
  }
  const handle = lcore.cache(bufferRing.sizeClass).take();
  if (handle === 0) return false;
  queueSet.refill.pop();
  if (bufferRing.isSingle) {
    // Here a buffer is known by its ring slot. Clearing the slot clears DD.
    setWordAt<u32>(bufferRing.payloads, bufferRing.position.next, handle);
    changetype<RxCompletion>(slot).clear();
    changetype<SingleRxBuffer>(slot).payload = lcore.busAddressOf(handle);
  } else {
    setWordAt<u32>(bufferRing.payloads, id, handle);
    slot.id = id;
    slot.payload = lcore.busAddressOf(handle);
  }
  bufferRing.position.advance();
  bufferRing.unannounced++;
  return true;
}

/** Tail writes are dear, so they wait for a batch, unless `atOnce`. False if the pool ran out. */
export function refill(lcore: Lcore, queueSet: BufferQueueSet, atOnce: bool): bool {
  const bufferRing = queueSet.bufferRing;
  while (queueSet.refill.hasNext) {
    if (!bufferRing.isSingle && !bufferRing.headers && postPlain(lcore, queueSet) > 0) continue;
    if (!postOne(lcore, queueSet)) break;
  }
  if (bufferRing.unannounced >= (atOnce ? 1 : bufferRing.stride)) {
    bufferRing.unannounced = 0;
    ringDoorbell(bufferRing.doorbell, bufferRing.position.next);
  }
  return !queueSet.refill.hasNext;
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

function releaseAll(lcore: Lcore, table: usize, count: u32): void {
  for (let id: u32 = 0; id < count; id++) {
    if (wordAt<u32>(table, id)) lcore.release(wordAt<u32>(table, id));
    setWordAt<u32>(table, id, 0);
  }
}

/** Once the device has stopped the queue. */
export function abandonBufferRing(lcore: Lcore, bufferRing: BufferRing): void {
  releaseAll(lcore, bufferRing.payloads, bufferRing.position.size);
  if (bufferRing.headers) releaseAll(lcore, bufferRing.headers, bufferRing.position.size);
}
