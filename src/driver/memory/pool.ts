import type { View } from "../../abi/layout.js";
import { type BufferCache, Lcore, Mempool } from "../../abi/records/driver.js";
import type { Instance } from "../../engine/instance.js";
import type { DriverPlan } from "./layout.js";
import { cacheOf } from "./records.js";

/** A driver's buffers, over all sizes and threads. */
export class Pool {
  readonly #instance: Instance;
  readonly #plan: DriverPlan;
  readonly #caches: readonly View<typeof BufferCache>[];

  constructor(instance: Instance, plan: DriverPlan) {
    this.#instance = instance;
    this.#plan = plan;
    this.#caches = plan.lcores.flatMap((lcore) => plan.mempools.map((_, size) => cacheOf(instance, lcore, size)));
  }

  /** Buffers that are in rings or bursts. Exact only while no other thread is driving queues. */
  get inUse(): number {
    const mempools = this.#plan.mempools.map(({ record }) => Mempool.at(this.#instance, record));
    const taken = mempools.reduce((total, { carved, available }) => total + carved - available, 0);
    return this.#caches.reduce((left, { count, quarantined }) => left - count - quarantined, taken);
  }

  /** How many buffers have been found changed after they were sent or freed. */
  get staleWrites(): number {
    return this.#caches.reduce((total, { staleWrites }) => total + staleWrites, 0);
  }

  /** From now on, buffers that the application gives up are sealed, and freed ones lie in quarantine for a while. */
  beStrict(): void {
    for (const { record } of this.#plan.lcores) Lcore.at(this.#instance, record).isStrict = true;
    for (const cache of this.#caches) cache.directLimit = 0;
  }
}
