/** A driver's Tx queues. Packets in flight get new buffers, and their descriptors are pointed at those. */

import { BaseTx, TxCompletion, TxField } from "../../abi/descriptors.js";
import type { View } from "../../abi/layout.js";
import type { CompletionRing, Sender } from "../../abi/records/driver.js";
import { sumDrops } from "../../engine/drops.js";
import type { Instance } from "../../engine/instance.js";
import { ensure } from "../../engine/validation.js";
import { fromBase64, packHalfWords, saveDrops, toBase64, unpackHalfWords } from "../../saved-state/values.js";
import type { Driver } from "../driver.js";
import type { DriverPlan } from "../memory/layout.js";
import { bufferAround, dataOf, loadBuffers, saveBuffers } from "./buffers.js";
import { type BlockSender, type BlockStore, blockAt } from "./memory.js";
import { handlesAt, markRead, place, readIds, readSlots, writeDrops, writeIds, writeSlots } from "./records.js";
import type { SavedSender } from "./schema.js";

type Paced = { due: number; descriptors: string }[];
const WORD_BYTES = Int32Array.BYTES_PER_ELEMENT;
const COUNTERS = ["sent", "completed", "softwareSegmented", "flattened", "ruleMisses"] as const;

type Visit = (address: number, length: number) => number;

/** Visits each data descriptor's buffer, and points it at the address that `visit` returns. */
function mapBuffers({ exports }: Instance, descriptors: Uint8Array, model: number, visit: Visit): void {
  const view = new DataView(descriptors.buffer, descriptors.byteOffset, descriptors.length);
  for (let at = 0; at + BaseTx.bytes <= descriptors.length; at += BaseTx.bytes) {
    const [buffer, word] = [at + BaseTx.offsets.buffer, at + BaseTx.offsets.word];
    const length = exports.bufferBytesOf(model, view.getInt32(word, true), view.getInt32(word + WORD_BYTES, true));
    if (length >= 0) view.setBigUint64(buffer, BigInt(visit(Number(view.getBigUint64(buffer, true)), length)), true);
  }
}

/**
 * Only descriptors say which part of a buffer is used. A long part takes several in a row, and the latest use counts.
 * The keys are what `dataOf` gives.
 */
function usedParts(
  instance: Instance,
  plan: DriverPlan,
  lists: readonly Uint8Array[],
  model: number,
): Map<number, [number, number]> {
  const parts = new Map<number, [data: number, length: number]>();
  let [start, end] = [0, 0];
  for (const descriptors of lists) {
    mapBuffers(instance, descriptors, model, (block, length) => {
      const address = block - blockAt(0);
      if (address !== end) start = address;
      end = address + length;
      parts.set(bufferAround(plan, start), [start, end - start]);
      return block;
    });
  }
  return parts;
}

/** `paced` are the packets whose descriptors the device has copied out of the ring. */
export function saveSender(
  memory: BlockSender,
  plan: DriverPlan,
  sender: View<typeof Sender>,
  paced: Paced,
): SavedSender {
  const { instance } = memory;
  const { head, position, halfDone } = sender;
  const descriptors = readSlots(
    instance,
    sender,
    BaseTx.bytes,
    head,
    (position.next + position.size - head) % position.size,
  );
  const parts = usedParts(
    instance,
    plan,
    [...paced.map((packet) => fromBase64(packet.descriptors)), descriptors],
    sender.model,
  );
  const inFlight: SavedSender["inFlight"] = [];
  handlesAt(instance, sender.inFlight, sender.tagCount).forEach((handle, index) => {
    if (handle === 0) return;
    const blocks = saveBuffers(memory, handle, ...(parts.get(dataOf(handle)) ?? [dataOf(handle), 0]));
    inFlight.push({ index, blocks, halfDone: instance.bytes[halfDone + index] !== 0 });
  });
  return {
    running: sender.isRunning,
    head,
    descriptors: toBase64(descriptors),
    sinceReport: sender.sinceReport,
    tags: packHalfWords(readIds(instance, sender.tags)),
    inFlight,
    ...(Object.fromEntries(COUNTERS.map((name) => [name, Number(sender[name])])) as Record<
      (typeof COUNTERS)[number],
      number
    >),
    drops: saveDrops(sumDrops(instance, [sender.drops])),
  };
}

/** Where the buffers of one queue's packets have moved to. */
class Relocation {
  readonly #moves = new Map<number, { from: number; to: number; length: number }>();

  constructor(
    readonly driver: Driver,
    readonly memory: BlockStore,
    readonly model: number,
  ) {}

  /** Returns the packet's handle. */
  load(blocks: readonly number[]): number {
    const pieces = blocks.map((block) => this.memory.get(block));
    const { handle, addresses } = loadBuffers(this.driver, pieces);
    for (const [index, from] of blocks.entries()) {
      this.#moves.set(from, { from, to: blockAt(addresses[index] as number), length: pieces[index]?.length ?? 0 });
    }
    return handle;
  }

  /** An address that is no packet's becomes 0, which the device cannot reach. */
  apply(base64: string): Uint8Array {
    const descriptors = fromBase64(base64);
    let move = { from: 0, to: 0, length: 0 };
    mapBuffers(this.driver.instance, descriptors, this.model, (address) => {
      move = this.#moves.get(address) ?? move;
      return address >= move.from && address < move.from + move.length ? move.to + (address - move.from) : 0;
    });
    return descriptors;
  }
}

/** Into a queue that has sent nothing. Returns the paced packets with their new addresses. */
export function loadSender(
  driver: Driver,
  memory: BlockStore,
  sender: View<typeof Sender>,
  saved: SavedSender,
  paced: Paced,
): Paced {
  const { instance } = driver;
  const relocation = new Relocation(driver, memory, sender.model);
  const inFlight = handlesAt(instance, sender.inFlight, sender.tagCount);
  for (const { index, blocks, halfDone } of saved.inFlight) {
    ensure(inFlight[index] === 0 && blocks.length > 0, `the packet in flight at ${index} is empty or out of place`);
    inFlight[index] = relocation.load(blocks);
    instance.bytes[sender.halfDone + index] = Number(halfDone);
  }
  const count = writeSlots(instance, sender, BaseTx.bytes, saved.head, relocation.apply(saved.descriptors));
  place(sender.position, (saved.head + count) % sender.position.size);
  writeIds(instance, sender.tags, unpackHalfWords(saved.tags));
  Object.assign(sender, { isRunning: saved.running, head: saved.head, sinceReport: saved.sinceReport });
  for (const name of COUNTERS) sender[name] = BigInt(saved[name]);
  writeDrops(instance, sender.drops, saved.drops);
  return paced.map(({ due, descriptors }) => ({ due, descriptors: toBase64(relocation.apply(descriptors)) }));
}

/** The source had read every completion, so the position is all there is. */
export function loadCompletionRing(
  instance: Instance,
  completionRing: View<typeof CompletionRing>,
  saved: { next: number; phase: number },
): void {
  place(completionRing.position, saved.next, saved.phase);
  const offset = TxCompletion.offsets.kindWord;
  markRead(instance, completionRing, { stride: TxCompletion.bytes, offset, mask: TxField.TXD_COMPLQ_GEN_M });
}
