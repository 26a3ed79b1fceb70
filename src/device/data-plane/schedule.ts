import { Request } from "../../abi/records/bus.js";
import type { Engine } from "../../engine/engine.js";
import type { WorkerRecord } from "../../engine/workers.js";
import type { Vport } from "../vport/vport.js";
import { PointerList } from "./pointer-list.js";

/** Tells one worker which queues it serves. */
export class Schedule {
  readonly #owned: PointerList;
  readonly #active: PointerList;
  readonly #merging: PointerList;

  constructor(
    readonly engine: Engine,
    readonly worker: WorkerRecord,
  ) {
    this.#owned = new PointerList(engine);
    this.#active = new PointerList(engine);
    this.#merging = new PointerList(engine);
  }

  /** Every queue starts out active; the idle ones park themselves again. */
  compile(vports: readonly Vport[]): void {
    const { worker } = this;
    const running = vports.filter((vport) => vport.isUp);
    const tx = running.flatMap((vport) => vport.tx).filter((queue) => queue.isReady && queue.owner === worker);
    const rx = running.flatMap((vport) => vport.rx).filter((queue) => queue.isReady && queue.owner === worker);
    for (const queue of [...tx, ...rx.flatMap(({ bufferQueues }) => bufferQueues)])
      queue.host.doorbells.route(queue.doorbell, worker.waker.address);
    for (const { record, host } of tx)
      Object.assign(record, { isActive: true, idlePolls: 0, neverParks: host.settings.pollsDoorbells });
    const senders = tx.map(({ record }) => record.address);
    const merging = rx.filter((queue) => queue.coalesces).map(({ record }) => record.address);
    Object.assign(worker, {
      txQueues: this.#owned.set(senders),
      txQueueCount: senders.length,
      activeQueues: this.#active.set(senders),
      activeCount: senders.length,
      mergingQueues: this.#merging.set(merging),
      mergingQueueCount: merging.length,
    });
    this.engine.exports.request(worker.waker.address, Request.INTERRUPTS);
  }
}
