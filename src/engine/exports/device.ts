/** What assembly/device/exports.ts exports. */
export interface DeviceExports {
  poll(worker: number): number;
  run(worker: number): number;
  prepareToSleep(worker: number): number;
  sleep(worker: number): void;
  nanosUntilDue(worker: number): number;
  dmaRead(cursor: number, iova: bigint, target: number, length: number): number;
  dmaWrite(cursor: number, iova: bigint, source: number, length: number): number;
  stopTxQueue(owner: number, queue: number): void;
  stopRxQueue(owner: number, queue: number): void;
  settleTx(owner: number, queue: number): void;
  drainInboxes(owner: number): void;
  admit(pacer: number, job: number, due: number): number;
  raiseFromControl(card: number, timekeeper: number, vector: number, causes: number): void;
  writeInterruptControl(card: number, timekeeper: number, vector: number, value: number): void;
  findEntry(table: number, key: bigint): number;
  findSlot(table: number, key: number): number;
}
