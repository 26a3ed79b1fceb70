/** The faults that the data path carries out by itself. */
import { Faults, Held, HeldCompletion, RxFeature, TxFeature } from "../abi/records/queues.js";
import type { RxQueue } from "../device/vport/rx-queue.js";
import type { TxQueue } from "../device/vport/tx-queue.js";
import type { Vport } from "../device/vport/vport.js";
import { NANOS_PER_MICRO } from "../engine/units.js";
import type { FaultConfig } from "./fault-settings.js";
import { Random } from "./random.js";

const CERTAIN = 2 ** 32 - 1;

export class QueueFaults {
  readonly #seeded = new WeakSet<object>();

  constructor(readonly config: FaultConfig) {}

  compile({ tx, rx }: Vport): void {
    const { reorderCompletions, completionDelay, slowPath, badChecksum, headerOverflow } = this.config;
    for (const queue of reorderCompletions || completionDelay || slowPath ? tx : []) {
      this.#arm(queue, TxFeature.FAULTS);
      queue.record.held = queue.block("held", Held.COMPLETIONS * HeldCompletion.bytes);
    }
    for (const queue of badChecksum || headerOverflow ? rx : []) this.#arm(queue, RxFeature.FAULTS);
  }

  #arm(queue: TxQueue | RxQueue, feature: number): void {
    const { config } = this;
    const { record, host } = queue;
    record.features |= feature;
    record.faults = queue.block("faults", Faults.bytes);
    Object.assign(Faults.at(host.engine, record.faults), {
      reorderCompletions: config.reorderCompletions,
      completionDelay: config.completionDelay * NANOS_PER_MICRO,
      slowPathChance: Math.ceil(config.slowPath * CERTAIN),
      badChecksumChance: Math.ceil(config.badChecksum * CERTAIN),
      headerOverflowChance: Math.ceil(config.headerOverflow * CERTAIN),
    });
    if (this.#seeded.has(queue)) return;
    this.#seeded.add(queue);
    // The data path's generator must not start at zero.
    record.random = new Random(config.seed, host.id, queue.type, queue.id).word() || 1;
  }
}
