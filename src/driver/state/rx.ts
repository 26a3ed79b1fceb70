/** A driver's Rx queues. Only buffers that hold a packet are saved: the destination has posted empty ones of its own. */

import { Idpf, RxBuffer, RxCompletion, RxField } from "../../abi/descriptors.js";
import type { View } from "../../abi/layout.js";
import { type BufferQueueSet, type BufferRing, FilledBuffers, type Receiver } from "../../abi/records/driver.js";
import { RxFormat } from "../../abi/records/queues.js";
import { sumDrops } from "../../engine/drops.js";
import type { Instance } from "../../engine/instance.js";
import { ensure } from "../../engine/validation.js";
import { fromBase64, packHalfWords, saveDrops, toBase64, unpackHalfWords } from "../../saved-state/values.js";
import type { Lcore } from "../memory/lcore.js";
import { dataOf } from "./buffers.js";
import type { BlockSender, BlockStore } from "./memory.js";
import { handlesAt, markRead, paired, place, readIds, readSlots, writeDrops, writeIds, writeSlots } from "./records.js";
import type { SavedBufferRing, SavedReceiver } from "./schema.js";

type ReceiverRecord = View<typeof Receiver>;
type BufferRingRecord = View<typeof BufferRing>;
const STRIDE = RxCompletion.bytes;
const ID = RxBuffer.offsets.id;

/** The buffers that one descriptor of the device's has filled. */
interface Filled {
  readonly header: number;
  readonly headerBytes: number;
  readonly payload: number;
  readonly payloadBytes: number;
  readonly room: number;
}

function queueSetsOf({ format, large, small }: ReceiverRecord): View<typeof BufferQueueSet>[] {
  return format === RxFormat.SPLIT ? [large, small] : [large];
}

/** Reads the ring from the driver's position, as far as the device has written it. */
function findUnread(instance: Instance, receiver: ReceiverRecord): Filled[] {
  const found = FilledBuffers.at(instance, instance.staging);
  const most = receiver.isRunning ? receiver.position.size - 1 : 0;
  const unread: Filled[] = [];
  while (unread.length < most && instance.exports.peekBuffers(receiver.address, unread.length, found.address)) {
    const { handle, header, headerBytes, payloadBytes, room } = found;
    if (handle === 0) ensure(false, `an Rx descriptor names buffer ${found.id}, which is not posted`);
    unread.push({ header, headerBytes, payload: dataOf(handle), payloadBytes, room });
  }
  return unread;
}

export function saveReceiver(memory: BlockSender, receiver: ReceiverRecord): SavedReceiver {
  const { instance } = memory;
  const { next, phase } = receiver.position;
  const unread = findUnread(instance, receiver);
  return {
    next,
    phase,
    running: receiver.isRunning,
    descriptors: toBase64(readSlots(instance, receiver, STRIDE, next, unread.length)),
    headers: unread.map(({ header, headerBytes }) => (headerBytes > 0 ? memory.add(header, headerBytes) : null)),
    payloads: unread.map(({ payload, payloadBytes }) => memory.add(payload, payloadBytes)),
    unposted: queueSetsOf(receiver).map(({ refill }) => readIds(instance, refill)),
    starved: Number(receiver.starved) || undefined,
    drops: saveDrops(sumDrops(instance, [receiver.drops])),
  };
}

export function saveBufferRing(
  { view }: Instance,
  { descriptors, position, unannounced, isSingle }: BufferRingRecord,
): SavedBufferRing {
  const ids = new Array<number>(isSingle ? 0 : position.size);
  for (let slot = 0; slot < ids.length; slot++) ids[slot] = view.getUint16(descriptors + slot * STRIDE + ID, true);
  return { next: position.next, unannounced, ids: packHalfWords(ids) };
}

/** A single-queue ring knows its buffers by slot, so they move to the slots from `first` on. */
function postSingle(lcore: Lcore, bufferRing: BufferRingRecord, first: number, count: number): void {
  const { instance } = lcore;
  const { descriptors } = bufferRing;
  const { size } = bufferRing.position;
  const payloads = handlesAt(instance, bufferRing.payloads, size);
  const handles = payloads.filter((handle) => handle !== 0);
  payloads.fill(0);
  instance.bytes.fill(0, descriptors, descriptors + size * STRIDE);
  for (const handle of handles.subarray(count)) lcore.exports.releaseBuffer(lcore.address, handle);
  handles.subarray(0, count).forEach((handle, index) => {
    const slot = (first + index) % size;
    payloads[slot] = handle;
    lcore.exports.describeBuffer(lcore.address, bufferRing.address, slot, slot);
  });
}

function postSplit(
  lcore: Lcore,
  bufferRing: BufferRingRecord,
  ids: readonly number[],
  unposted: readonly number[],
): void {
  const { instance } = lcore;
  const { size } = bufferRing.position;
  const payloads = handlesAt(instance, bufferRing.payloads, size);
  ensure(ids.length === size, `a buffer queue of ${size} slots is saved with ${ids.length}`);
  for (const id of unposted) {
    const handle = payloads[id];
    ensure(handle, `buffer id ${id} is saved twice, or is not one of the queue's`);
    lcore.exports.releaseBuffer(lcore.address, handle);
    payloads[id] = 0;
  }
  for (const [slot, id] of ids.entries()) lcore.exports.describeBuffer(lcore.address, bufferRing.address, slot, id);
}

/** For a buffer queue as it was primed. `users` are the saved queues that share it, of whose buffer queues it is number `side`. */
export function loadBufferRing(
  lcore: Lcore,
  bufferRing: BufferRingRecord,
  saved: SavedBufferRing,
  users: readonly SavedReceiver[],
  side: number,
): void {
  const { size } = bufferRing.position;
  const unposted = users.flatMap((user) => user.unposted[side] ?? []);
  place(bufferRing.position, saved.next);
  bufferRing.unannounced = saved.unannounced;
  const user = users.find(({ running }) => running);
  if (!user) {
    lcore.exports.abandonBufferRing(lcore.address, bufferRing.address);
  } else if (bufferRing.isSingle) {
    // Here the device writes over addresses, so it must never come to read a slot that it has written.
    const posted = (saved.next + size - user.next) % size;
    const addsUp = posted + unposted.length === size - 1 && user.payloads.length + saved.unannounced <= posted;
    ensure(user.next < size && addsUp, "the slots of a saved Rx ring do not add up");
    postSingle(lcore, bufferRing, user.next, posted);
  } else {
    postSplit(lcore, bufferRing, unpackHalfWords(saved.ids), unposted);
  }
}

/** After its buffer queues. */
export function loadReceiver(
  instance: Instance,
  memory: BlockStore,
  receiver: ReceiverRecord,
  saved: SavedReceiver,
): void {
  place(receiver.position, saved.next, saved.phase);
  receiver.isRunning = saved.running;
  if (receiver.format === RxFormat.SPLIT) {
    markRead(instance, receiver, { stride: STRIDE, offset: RxCompletion.offsets.lengthWord, mask: RxField.GEN_M });
  }
  const count = writeSlots(instance, receiver, STRIDE, saved.next, fromBase64(saved.descriptors));
  ensure(
    count === saved.payloads.length,
    `an Rx queue has ${count} unread descriptors for ${saved.payloads.length} buffers`,
  );
  const unread = paired(findUnread(instance, receiver), saved.payloads, "unread Rx buffers");
  for (const [index, [{ header, headerBytes, payload, room }, block]] of unread.entries()) {
    const headerBlock = saved.headers[index] ?? null;
    instance.write(payload, memory.get(block, room));
    if (headerBytes > 0 && headerBlock !== null) instance.write(header, memory.get(headerBlock, Idpf.HDR_BUF_SIZE));
  }
  for (const [{ refill }, ids] of paired(queueSetsOf(receiver), saved.unposted, "buffer rings"))
    writeIds(instance, refill, ids);
  receiver.starved = BigInt(saved.starved ?? 0);
  writeDrops(instance, receiver.drops, saved.drops);
}
