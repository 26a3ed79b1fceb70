import { CACHE_LINE, type View } from "../../abi/layout.js";
import { Vector } from "../../abi/records/queues.js";
import { DynCtl, Itr, Register, VectorRegisters } from "../../abi/registers.js";
import type { InterruptWiring } from "../../engine/bus.js";
import type { Engine } from "../../engine/engine.js";

export const MAILBOX_VECTOR = 0;

export interface VectorState {
  readonly allocated: boolean;
  readonly enabled: boolean;
  /** A bit for each interval that has a cause waiting, then one for a cause that waits for none. */
  readonly causes: number;
  readonly intervals: number[];
}

/** A function's MSI-X vectors. A vector's id is its table entry. */
export class Vectors {
  /** Those that ALLOC_VECTORS has granted. */
  readonly allocated = new Set<number>();
  readonly records: readonly View<typeof Vector>[];
  readonly #reported: number[];
  /** Each vector's count when the driver last wrote its DYN_CTL, as a driver does after every interrupt. */
  readonly #answered: number[];
  readonly #address: number;

  constructor(
    readonly engine: Engine,
    readonly card: number,
    readonly timekeeper: number,
    count: number,
  ) {
    this.#address = engine.allocate(count * Vector.bytes, CACHE_LINE);
    this.records = Array.from({ length: count }, (_, id) => Vector.at(engine, this.#address + id * Vector.bytes));
    this.#reported = this.records.map(() => 0);
    this.#answered = this.records.map(() => 0);
  }

  wiringOf(id: number): InterruptWiring {
    return { card: this.card, timekeeper: this.timekeeper, vector: this.#address + id * Vector.bytes };
  }

  /** Offsets count from the first vector's DYN_CTL. */
  read(offset: number): number {
    const record = this.records[Math.floor(offset / VectorRegisters.SPACING)];
    if (!record) return 0;
    const within = offset % VectorRegisters.SPACING;
    return within === 0
      ? record.enabled * DynCtl.INTENA_M
      : this.engine.load(record.intervals + within - VectorRegisters.FIRST_ITR);
  }

  write(offset: number, value: number): void {
    const id = Math.floor(offset / VectorRegisters.SPACING);
    const record = this.records[id];
    if (!record) return;
    const within = offset % VectorRegisters.SPACING;
    if (within === 0) {
      this.#answered[id] = record.count;
      this.engine.exports.writeInterruptControl(this.card, this.timekeeper, record.address, value);
    } else {
      const interval = record.intervals + within - VectorRegisters.FIRST_ITR;
      this.engine.store(interval, value & Register.PF_GLINT_ITR_INTERVAL_M);
    }
  }

  raiseMailbox(): void {
    this.engine.exports.raiseFromControl(
      this.card,
      this.timekeeper,
      this.wiringOf(MAILBOX_VECTOR).vector,
      1 << Itr.NONE,
    );
  }

  /** Names each vector that has fired since the last call. */
  reportFired(listener: (vector: number) => void): void {
    this.records.forEach(({ count }, id) => {
      if (count === this.#reported[id]) return;
      this.#reported[id] = count;
      listener(id);
    });
  }

  /** Has `reportFired` name once more each vector whose last interrupt the driver has not answered. */
  repeatUnanswered(): void {
    for (const [id, { count }] of this.records.entries()) if (count !== this.#answered[id]) this.#reported[id] = -1;
  }

  /** The counts go on, since a driver may be waiting on one. */
  reset(): void {
    this.allocated.clear();
    for (const [id, record] of this.records.entries()) {
      this.#answered[id] = record.count;
      this.engine.bytes.fill(0, record.intervals, record.address + Vector.offsets.count);
    }
  }

  /** What became due meanwhile fires after the card's next commit. */
  hold(isHeld: boolean): void {
    for (const record of this.records) record.isHeld = isHeld;
  }

  save(): VectorState[] {
    return this.records.map(({ enabled, causes, intervals }, id) => ({
      allocated: this.allocated.has(id),
      enabled: enabled !== 0,
      causes,
      intervals: Array.from({ length: Itr.NONE }, (_, at) =>
        this.engine.load(intervals + at * VectorRegisters.ITR_SPACING),
      ),
    }));
  }

  load(states: readonly VectorState[]): void {
    this.reset();
    for (const [id, { allocated, enabled, causes, intervals }] of states.entries()) {
      const record = Object.assign(this.records[id] as View<typeof Vector>, { enabled: Number(enabled), causes });
      this.engine.setWords(record.intervals, intervals);
      if (allocated) this.allocated.add(id);
    }
  }

  dispose(): void {
    this.engine.free(this.#address);
  }
}
