// Posts buffers to the device. An id comes free in an Rx queue, waits in that queue's refill queue, and is posted
// again here with a fresh buffer.
import { RxCompletion } from "../abi/rx-completion";
import { SizeClass } from "../generated/constants";
import { Feed } from "../generated/Feed";
import { RxBuffer } from "../generated/RxBuffer";
import { SingleRxBuffer } from "../generated/SingleRxBuffer";
import { Supply } from "../generated/Supply";
import { ringDoorbell } from "../ring/doorbell";
import { REFILL_ENTRY, RefillQueue } from "../ring/refill-queue";
import { setWordAt, wordAt } from "../ring/tables";
import { dataOf } from "./buffer-cache";
import { Lane } from "./lcore";

class Slots {
  @inline static next(feed: Feed): RxBuffer {
    return changetype<RxBuffer>(feed.descriptors + feed.position.next * RxBuffer.BYTES);
  }
}

/** The hot loop: it stops at a wrap, or when the ids or this thread's spare buffers run out. Returns how many it posted. */
function postPlain(lane: Lane, supply: Supply): u32 {
  const feed = supply.feed;
  const ids = supply.refill;
  const cache = lane.cache(feed.sizeClass);
  const generation = ids.frontGeneration;
  const payloads = feed.payloads;
  const busOffset = lane.busOffset;
  const first = ids.front;
  const end = first + min(cache.count, min(ids.consumer.untilWrap, feed.position.untilWrap)) * REFILL_ENTRY;
  let entry = first;
  let spare = cache.top;
  let slot = Slots.next(feed);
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
  feed.position.advanceBy(count);
  feed.unannounced += count;
  cache.count -= count;
  return count;
}

/** Any kind of feed. False if the pool is empty. */
function postOne(lane: Lane, supply: Supply): bool {
  const feed = supply.feed;
  const id = supply.refill.peek();
  const slot = Slots.next(feed);
  if (feed.headers) {
    if (wordAt<u32>(feed.headers, id) === 0) setWordAt<u32>(feed.headers, id, lane.cache(SizeClass.SMALL).take());
    if (wordAt<u32>(feed.headers, id) === 0) return false;
    slot.header = lane.busAddressOf(wordAt<u32>(feed.headers, id));
  }
  const handle = lane.cache(feed.sizeClass).take();
  if (handle === 0) return false;
  supply.refill.pop();
  if (feed.isSingle) {
    // Here a buffer is known by its ring slot. Clearing the slot clears DD.
    setWordAt<u32>(feed.payloads, feed.position.next, handle);
    changetype<RxCompletion>(slot).clear();
    changetype<SingleRxBuffer>(slot).payload = lane.busAddressOf(handle);
  } else {
    setWordAt<u32>(feed.payloads, id, handle);
    slot.id = id;
    slot.payload = lane.busAddressOf(handle);
  }
  feed.position.advance();
  feed.unannounced++;
  return true;
}

/** Tail writes are dear, so they wait for a batch, unless `atOnce`. False if the pool ran out. */
export function refill(lane: Lane, supply: Supply, atOnce: bool): bool {
  const feed = supply.feed;
  while (supply.refill.hasNext) {
    if (!feed.isSingle && !feed.headers && postPlain(lane, supply) > 0) continue;
    if (!postOne(lane, supply)) break;
  }
  if (feed.unannounced >= (atOnce ? 1 : feed.stride)) {
    feed.unannounced = 0;
    ringDoorbell(feed.doorbell, feed.position.next);
  }
  return !supply.refill.hasNext;
}

export function clearSupply(supply: Supply): void {
  supply.refill.clear();
}

/** Fills an empty feed, whose supplies have all been cleared. One slot stays unused, or a full ring would look empty. */
export function primeFeed(lane: Lane, supply: Supply): void {
  const feed = supply.feed;
  memory.fill(feed.descriptors, 0, feed.position.size * RxBuffer.BYTES);
  feed.position.rewind();
  feed.unannounced = 0;
  for (let id: u32 = 0; id + 1 < feed.position.size; id++) supply.refill.push(id);
  refill(lane, supply, true);
}

function releaseAll(lane: Lane, table: usize, count: u32): void {
  for (let id: u32 = 0; id < count; id++) {
    if (wordAt<u32>(table, id)) lane.release(wordAt<u32>(table, id));
    setWordAt<u32>(table, id, 0);
  }
}

/** Once the device has stopped the queue. */
export function abandonFeed(lane: Lane, feed: Feed): void {
  releaseAll(lane, feed.payloads, feed.position.size);
  if (feed.headers) releaseAll(lane, feed.headers, feed.position.size);
}
