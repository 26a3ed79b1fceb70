import { Doorbells, DoorbellTrap } from "../../abi/records/bus.js";
import { Limit } from "../../abi/records/limits.js";
import { QueueType } from "../../abi/virtchnl-constants.js";
import type { Engine } from "../../engine/engine.js";
import { PAGE_BYTES } from "./dma.js";

/** The first tail of each queue type. Completion queues have none. */
const FIRST_TAIL: Readonly<Record<number, number>> = {
  [QueueType.TX]: 0,
  [QueueType.RX]: Limit.QUEUES,
  [QueueType.RX_BUFFER]: 2 * Limit.QUEUES,
};

/** The pages of a function's tail registers: the only part of BAR0 that may be written without a trap. */
export class DoorbellPages {
  readonly bytes = Doorbells.BYTES;
  readonly address: number;

  constructor(
    readonly engine: Engine,
    /** Where they start in BAR0. */
    readonly offset: number,
    waker: number,
  ) {
    this.address = engine.allocate(2 * Doorbells.BYTES, PAGE_BYTES);
    for (let at = 0; at < this.bytes; at += Doorbells.SPACING) this.route(this.address + at, waker);
  }

  offsetOf(type: number, id: number): number {
    const first = FIRST_TAIL[type];
    return first === undefined ? 0 : this.offset + (first + id) * Doorbells.SPACING;
  }

  /** The address of the tail register at this BAR0 offset, or 0 if there is none. */
  at(offset: number): number {
    const within = offset - this.offset;
    return within >= 0 && within < this.bytes && within % Doorbells.SPACING === 0 ? this.address + within : 0;
  }

  /** Says whom a doorbell wakes, and has that worker look at it. */
  route(doorbell: number, waker: number): void {
    Object.assign(DoorbellTrap.at(this.engine, doorbell + Doorbells.BYTES), { waker, parked: false });
  }

  clear(): void {
    this.engine.bytes.fill(0, this.address, this.address + this.bytes);
  }

  dispose(): void {
    this.engine.free(this.address);
  }
}
