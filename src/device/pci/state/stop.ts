/** Stops a function between two packets, and starts it again. The workers are quiet. */
import { Frame } from "../../../abi/records/packet.js";
import { sealMerges } from "../../vport/in-flight-state.js";
import type { Migratable } from "./save.js";

/** Finishes what can be finished without the driver. It loses nothing, and the function may simply run on. */
export function settleFunction(owner: Migratable): void {
  const { exports } = owner.engine;
  owner.dataPlane.commit();
  for (const vport of owner.vports.values()) {
    for (const queue of vport.tx)
      if (queue.owner && queue.isReady) exports.settleTx(queue.owner.address, queue.record.address);
    for (const queue of vport.rx) sealMerges(queue);
  }
  owner.reportInterrupts();
}

/** The other workers run on, so frames on their way from them are delivered now, or else dropped by the card. */
function endHandoffs({ dataPlane, engine, vports }: Migratable): void {
  if (dataPlane.handoffs.length === 0) return;
  dataPlane.commit();
  for (const worker of dataPlane.workers.records) engine.exports.drainInboxes(worker.address);
  const queues = new Set([...vports.values()].flatMap(({ rx }) => rx.map(({ record }) => record.address)));
  for (const address of dataPlane.handoffs.flatMap((ring) => ring.waiting())) {
    const frame = Frame.at(engine, address);
    if (queues.has(frame.queue)) frame.queue = 0;
  }
}

/** Changes one of the two conditions for running, and stops or starts the function to suit. */
export function changeRunning(owner: Migratable, change: { isStopped: boolean } | { isBusMaster: boolean }): void {
  const { isStopped, isBusMaster } = { isStopped: owner.isStopped, isBusMaster: owner.isBusMaster, ...change };
  if (owner.isRunning && (isStopped || !isBusMaster)) {
    endHandoffs(owner);
    settleFunction(owner);
  }
  Object.assign(owner, change);
  owner.vectors.hold(!owner.isRunning);
  owner.dataPlane.invalidate();
  owner.serveMailbox();
  owner.reportInterrupts();
}
