import type { View } from "../../abi/layout.js";
import { Request } from "../../abi/records/bus.js";
import { Limit } from "../../abi/records/limits.js";
import * as records from "../../abi/records/worker.js";
import type { Engine } from "../../engine/engine.js";
import { FrameQueue } from "../../engine/frame-queue.js";
import { type WorkerRecord, Workers } from "../../engine/workers.js";
import { HashTables } from "../steering/hash-tables.js";
import type { Vport } from "../vport/vport.js";

const POINTER_BYTES = 4;

/** What all functions share: the workers, and the rule that records change only while those are quiet. */
export abstract class DataPlane {
  readonly record: View<typeof records.Card>;
  readonly workers: Workers;
  readonly hashTables: HashTables;
  /** By switch slot. */
  readonly vports = new Array<Vport | undefined>(Limit.VPORTS).fill(undefined);
  /** Rings from each worker to each other one. */
  readonly handoffs: FrameQueue[] = [];
  /** The waker of the worker that fires interrupts which had to wait. */
  readonly timekeeper: number;
  protected isStale = true;

  constructor(
    readonly engine: Engine,
    workerCount: number,
  ) {
    this.record = records.Card.at(engine, engine.allocate(records.Card.bytes));
    this.record.workerCount = workerCount;
    const workers = Array.from({ length: workerCount }, (_, index) =>
      Object.assign(records.Worker.at(engine, engine.allocate(records.Worker.bytes)), {
        card: this.record.address,
        index,
        due: Number.POSITIVE_INFINITY,
        interruptsDue: Number.POSITIVE_INFINITY,
      }),
    );
    for (const from of workers) for (const to of workers) if (from !== to) this.#connect(from, to);
    this.workers = new Workers(engine, workers);
    this.hashTables = new HashTables(engine);
    this.timekeeper = this.workerFor(0).waker.address;
  }

  /** Writes the configuration into the data path's records, if it has changed. */
  abstract commit(): void;

  /** Of the link that a vport is on, or else of the first. */
  abstract isLinkUp(vport: Vport | undefined): boolean;

  workerFor(index: number): WorkerRecord {
    return this.workers.records[index % this.workers.records.length] as WorkerRecord;
  }

  /** Says that the configuration has changed. It is committed before any worker runs again. */
  invalidate(): void {
    this.assertQuiet();
    // A driver that waits for packets may have left the device asleep.
    if (!this.isStale) this.engine.exports.request(this.timekeeper, Request.INTERRUPTS);
    this.isStale = true;
  }

  assertQuiet(): void {
    if (!this.workers.isQuiet) throw new Error("the device's configuration was changed while its workers were running");
  }

  /** Runs `change` while no worker does, so that they see it whole or not at all. Without threads it runs at once. */
  async exclusive<T>(change: () => T): Promise<T> {
    if (this.workers.threads.length === 0) return change();
    try {
      await this.workers.pause();
      return change();
    } finally {
      if (this.workers.isQuiet) this.commit();
      this.workers.resume();
    }
  }

  /** For changes that nobody awaits. If a worker has failed, `workers.onFailure` has said so. */
  whenQuiet(change: () => void): void {
    if (this.workers.isQuiet) {
      change();
      return;
    }
    this.exclusive(change).catch((error: unknown) => {
      if (error !== this.workers.failure) throw error;
    });
  }

  #connect(from: WorkerRecord, to: WorkerRecord): void {
    const ring = new FrameQueue(this.engine, from.waker.address, to.waker.address);
    this.engine.store(from.outboxes + to.index * POINTER_BYTES, ring.record.address);
    this.engine.store(to.inboxes + from.index * POINTER_BYTES, ring.record.address);
    this.handoffs.push(ring);
  }
}
