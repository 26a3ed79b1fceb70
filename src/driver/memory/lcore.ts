import { Lcore as LcoreRecord, Packet, PacketBurst } from "../../abi/records/driver.js";
import type { DataPath } from "../../engine/exports.js";
import { Heap } from "../../engine/heap.js";
import type { Instance } from "../../engine/instance.js";
import { DriverLimit } from "../config.js";
import type { PacketTypes } from "../control/negotiate.js";
import { flagsOfTypes, layersOf, VERDICT_FLAGS } from "../packets/flags.js";
import type { LcorePlan } from "./layout.js";

/** A burst, as its lcore sees it. */
export interface BurstOwner {
  readonly length: number;
  free(): void;
  /** Its record has been taken away. */
  evict(): void;
}

/** One thread's share of a driver: its spare buffers and the records of its bursts. */
export class Lcore {
  readonly exports: DataPath;
  /** Addresses on the hot path are kept signed, which JavaScript engines hold without allocating. */
  readonly address: number;
  /** The Tx queues that this thread drives. */
  readonly senders = new Set<number>();
  readonly bursts = new Map<BurstOwner, number>();
  readonly #area: Heap;
  #packetTypes: PacketTypes = {};
  #refusal: Error | undefined;
  #hasWarned = false;

  constructor(
    readonly instance: Instance,
    readonly plan: LcorePlan,
    readonly canPace: boolean,
  ) {
    this.exports = instance.exports;
    this.address = plan.record | 0;
    this.#area = new Heap(plan.burstArea, plan.burstArea + plan.burstAreaBytes);
  }

  get packetTypes(): PacketTypes {
    return this.#packetTypes;
  }

  set packetTypes(types: PacketTypes) {
    this.#packetTypes = types;
    const record = LcoreRecord.at(this.instance, this.plan.record);
    const flags = flagsOfTypes(types);
    this.instance.setWords(record.flagsOfType, flags);
    this.instance.setWords(record.flagsOfVerdict, VERDICT_FLAGS);
    this.instance.bytes.set(flags.map(layersOf), record.layersOfType);
  }

  /** When the area is full, empty bursts give their records up; so bursts need no disposing of. */
  allocateBurst(burst: BurstOwner, capacity: number): number {
    if (this.#refusal) throw this.#refusal;
    const bytes = PacketBurst.bytes + capacity * Packet.bytes;
    let address = this.#area.take(bytes);
    if (address === undefined) {
      this.#evictEmpty();
      address = this.#area.take(bytes);
    }
    if (address === undefined) throw this.tooManyBursts();
    this.instance.bytes.fill(0, address, address + PacketBurst.bytes);
    PacketBurst.at(this.instance, address).capacity = capacity;
    this.bursts.set(burst, address);
    return address;
  }

  tooManyBursts(): RangeError {
    const room = this.plan.burstAreaBytes / Packet.bytes;
    const limit = `the bursts that hold packets on this thread have room for about ${room} packets together`;
    return new RangeError(`${limit}: send or free each burst when you are done with it, or use smaller ones`);
  }

  /**
   * Says once, on the console, why the pool is empty, since a program that has leaked its bursts would otherwise just
   * stall. A `filling` burst that is refused a packet has only met back-pressure, unless other bursts hold many.
   */
  explainEmptyPool(filling?: BurstOwner): void {
    if (this.#hasWarned) return;
    let [holders, packets] = [0, 0];
    for (const burst of this.bursts.keys()) {
      if (burst === filling || burst.length === 0) continue;
      holders++;
      packets += burst.length;
    }
    if (filling && packets < DriverLimit.MIN_SPARE) return;
    this.#hasWarned = true;
    console.warn(
      `splitq: warning: the buffer pool is empty, so no packet can be ${filling ? "added" : "received"}. ` +
        `On this thread, ${packets} packets are in ${holders} bursts that have not been sent or freed. ` +
        "Call free() on each burst that you are done with, or raise spareBuffers.",
    );
  }

  /** Takes back the buffers of all packets that have been sent. */
  reap(): void {
    for (const sender of this.senders) this.exports.reap(this.address, sender);
  }

  /** Frees its bursts and gives its spare buffers to the other threads. */
  close(refusal: Error): void {
    this.reap();
    for (const burst of this.bursts.keys()) burst.free();
    this.#evictEmpty();
    this.exports.flushCaches(this.address);
    this.#refusal = refusal;
  }

  #evictEmpty(): void {
    for (const [burst, address] of this.bursts) {
      if (burst.length > 0) continue;
      burst.evict();
      this.bursts.delete(burst);
      this.#area.give(address);
    }
  }
}
