import { Packet, PacketBurst } from "../../abi/records/driver.js";
import type { DataPath } from "../../engine/exports.js";
import { Heap } from "../../engine/heap.js";
import type { Instance } from "../../engine/instance.js";
import type { PacketTypes } from "../control/negotiate.js";
import type { LanePlan } from "./layout.js";

/** A burst, as its lane sees it. */
export interface Tenant {
  readonly length: number;
  free(): void;
  /** Its record has been taken away. */
  evict(): void;
}

/** One thread's share of a driver: its spare buffers and the records of its bursts. */
export class Lane {
  readonly exports: DataPath;
  /** Addresses on the hot path are kept signed, which JavaScript engines hold without allocating. */
  readonly address: number;
  packetTypes: PacketTypes = {};
  /** The Tx queues that this thread drives. */
  readonly senders = new Set<number>();
  readonly tenants = new Map<Tenant, number>();
  readonly #area: Heap;
  #refusal: Error | undefined;

  constructor(
    readonly instance: Instance,
    readonly plan: LanePlan,
    readonly canPace: boolean,
  ) {
    this.exports = instance.exports;
    this.address = plan.record | 0;
    this.#area = new Heap(plan.burstArea, plan.burstArea + plan.burstAreaBytes);
  }

  /** When the area is full, empty bursts give their records up; so bursts need no disposing of. */
  house(tenant: Tenant, capacity: number): number {
    if (this.#refusal) throw this.#refusal;
    const bytes = PacketBurst.bytes + capacity * Packet.bytes;
    let address = this.#area.take(bytes);
    if (address === undefined) {
      this.#evictEmpty();
      address = this.#area.take(bytes);
    }
    if (address === undefined) {
      const room = this.plan.burstAreaBytes / Packet.bytes;
      throw new RangeError(`the bursts that hold packets on this thread have room for about ${room} packets together`);
    }
    Object.assign(PacketBurst.at(this.instance, address), { count: 0, capacity });
    this.tenants.set(tenant, address);
    return address;
  }

  /** Takes back the buffers of all packets that have been sent. */
  reap(): void {
    for (const sender of this.senders) this.exports.reap(this.address, sender);
  }

  /** Frees its bursts and gives its spare buffers to the other threads. */
  close(refusal: Error): void {
    this.reap();
    for (const tenant of this.tenants.keys()) tenant.free();
    this.#evictEmpty();
    this.exports.shelveAll(this.address);
    this.#refusal = refusal;
  }

  #evictEmpty(): void {
    for (const [tenant, address] of this.tenants) {
      if (tenant.length > 0) continue;
      tenant.evict();
      this.tenants.delete(tenant);
      this.#area.give(address);
    }
  }
}
