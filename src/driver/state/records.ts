/** The driver's rings, lists and buffers, as the control plane reads and writes them. */
import { Idpf } from "../../abi/descriptors.js";
import type { View } from "../../abi/layout.js";
import type { Ring } from "../../abi/records/bus.js";
import type { RefillQueue } from "../../abi/records/driver.js";
import { DROP_REASONS, Drop, type DropCounts } from "../../abi/records/outcomes.js";
import { dropCounter } from "../../engine/drops.js";
import type { Instance } from "../../engine/instance.js";
import { ensure } from "../../engine/validation.js";

const WORD_BYTES = 4;

/** A live view of a table of handles. */
export function handlesAt({ words }: Instance, address: number, count: number): Uint32Array {
  return new Uint32Array(words.buffer, address, count);
}

export function readIds({ view }: Instance, { entries, consumer }: View<typeof RefillQueue>): number[] {
  const { size, next, phase } = consumer;
  const ids: number[] = [];
  for (let at = next; at < next + size; at++) {
    const generation = (at < size ? phase : phase ^ 1) * Idpf.RFL_BI_GEN_M;
    const id = view.getUint32(entries + (at % size) * WORD_BYTES, true) ^ generation;
    if (id > Idpf.RFL_BI_BUFID_M) break;
    ids.push(id);
  }
  return ids;
}

export function writeIds(instance: Instance, queue: View<typeof RefillQueue>, ids: readonly number[]): void {
  const { size } = queue.producer;
  ensure(ids.length <= size && ids.every((id) => id < size), `a list of ids does not fit a ring of ${size}`);
  handlesAt(instance, queue.entries, size)
    .fill(0)
    .set(ids.map((id) => id | Idpf.RFL_BI_GEN_M));
  Object.assign(queue.consumer, { next: 0, phase: 1 });
  Object.assign(queue.producer, { next: ids.length % size, phase: Number(ids.length < size) });
}

export function place(ring: View<typeof Ring>, next: number, phase = 1): void {
  ensure(next < ring.size, `the driver is at slot ${next} of a ring of ${ring.size}`);
  Object.assign(ring, { next, phase });
}

interface RingBytes {
  readonly descriptors: number;
  readonly position: { readonly size: number };
}

/** `count` descriptors from slot `first` on, around the wrap. */
export function readSlots(
  { bytes }: Instance,
  ring: RingBytes,
  stride: number,
  first: number,
  count: number,
): Uint8Array {
  const { descriptors } = ring;
  const untilWrap = Math.min(count, ring.position.size - first);
  const slots = new Uint8Array(count * stride);
  slots.set(bytes.subarray(descriptors + first * stride, descriptors + (first + untilWrap) * stride));
  slots.set(bytes.subarray(descriptors, descriptors + (count - untilWrap) * stride), untilWrap * stride);
  return slots;
}

/** Returns how many descriptors it wrote. */
export function writeSlots(
  { bytes }: Instance,
  ring: RingBytes,
  stride: number,
  first: number,
  slots: Uint8Array,
): number {
  const { size } = ring.position;
  const count = slots.length / stride;
  ensure(Number.isInteger(count) && count < size && first < size, `the saved descriptors do not fit a ring of ${size}`);
  const untilWrap = (size - first) * stride;
  bytes.set(slots.subarray(0, untilWrap), ring.descriptors + first * stride);
  bytes.set(slots.subarray(untilWrap), ring.descriptors);
  return count;
}

/** Makes a ring that the device writes look read up to its position. GEN is the bit `mask` of the 16 bits at `offset`. */
export function markRead(
  { view }: Instance,
  { descriptors, position }: { descriptors: number; position: View<typeof Ring> },
  { stride, offset, mask }: { stride: number; offset: number; mask: number },
): void {
  const { size, next, phase } = position;
  for (let slot = 0; slot < size; slot++) {
    view.setUint16(descriptors + slot * stride + offset, (slot < next ? phase : phase ^ 1) * mask, true);
  }
}

export function writeDrops({ view }: Instance, table: number, drops: Partial<DropCounts>): void {
  for (const [at, reason] of DROP_REASONS.entries()) {
    view.setBigUint64(dropCounter(table, Drop.RUNT + at), BigInt(drops[reason] ?? 0), true);
  }
}

/** Pairs each of the driver's parts with its saved state. */
export function paired<Own, Saved>(own: readonly Own[], saved: readonly Saved[], what: string): [Own, Saved][] {
  ensure(
    own.length === saved.length,
    `the saved NIC has ${saved.length} ${what}, and its options give it ${own.length}`,
  );
  return own.map((part, index) => [part, saved[index] as Saved]);
}
