/** A packet's buffers become blocks of saved memory, and blocks become new buffers. */
import type { View } from "../../abi/layout.js";
import { BufferHeader, BufferPrefix, Handle } from "../../abi/records/driver.js";
import type { Instance } from "../../engine/instance.js";
import { ensure } from "../../engine/validation.js";
import type { Driver } from "../driver.js";
import type { DriverPlan } from "../memory/layout.js";
import type { BlockSender } from "./memory.js";

export function dataOf(handle: number): number {
  return (handle & ~Handle.TAG_BITS) >>> 0;
}

function headerOf(instance: Instance, handle: number): View<typeof BufferHeader> {
  return BufferHeader.at(instance, dataOf(handle) - BufferPrefix.BYTES);
}

/** `dataOf` the buffer that an address lies in, or in whose headroom it lies; 0 if there is none. */
export function bufferAround({ mempools }: DriverPlan, address: number): number {
  const mempool = mempools.find(({ start, stride, count }) => address >= start && address < start + stride * count);
  return mempool ? address - ((address - mempool.start) % mempool.stride) + BufferPrefix.BYTES : 0;
}

/** A chain knows where its bytes are. A lone buffer has `length` of them at `data`. */
export function saveBuffers(memory: BlockSender, handle: number, data: number, length: number): number[] {
  if (!(handle & Handle.CHAINED)) return [memory.add(data, length)];
  const blocks: number[] = [];
  for (let link = handle; link !== 0; ) {
    const header = headerOf(memory.instance, link);
    blocks.push(memory.add(header.data, header.length));
    link = header.next;
  }
  return blocks;
}

/** Copies bytes into the smallest free buffer that holds them, with its headroom if need be. */
function fillBuffer({ instance, lcore, plan }: Driver, bytes: Uint8Array): [number, number] {
  for (const [sizeClass, { bufferBytes }] of plan.mempools.entries()) {
    const excess = Math.max(0, bytes.length - bufferBytes);
    const handle = excess <= BufferPrefix.HEADROOM ? lcore.exports.takeBuffer(lcore.address, sizeClass) >>> 0 : 0;
    if (handle === 0) continue;
    instance.write(dataOf(handle) - excess, bytes);
    return [handle, dataOf(handle) - excess];
  }
  ensure(false, `the saved NIC holds more buffers of ${bytes.length} bytes than its options give it`);
}

/**
 * Returns the packet's handle, and the address of each piece. A packet that had grown into its headroom does so
 * again, or it would need one of the fewer, larger buffers.
 */
export function loadBuffers(driver: Driver, pieces: readonly Uint8Array[]): { handle: number; addresses: number[] } {
  const isChained = pieces.length > 1;
  const addresses: number[] = [];
  const first = pieces.reduceRight((next, bytes) => {
    const [handle, address] = fillBuffer(driver, bytes);
    if (isChained) Object.assign(headerOf(driver.instance, handle), { next, data: address, length: bytes.length });
    addresses.unshift(address);
    return handle;
  }, 0);
  return { handle: isChained ? first + Handle.CHAINED : first, addresses };
}
