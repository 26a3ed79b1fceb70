/** What assembly/ring/exports.ts exports. */
export interface RingExports {
  request(waker: number, bits: number): void;
  announceSleep(waker: number): void;
  commitToSleep(waker: number): number;
  resume(waker: number): void;
  ringDoorbell(doorbell: number, tail: number): void;
  reserveEntry(ring: number, length: number): number;
  commitEntry(ring: number, length: number): void;
  publishEntries(ring: number): void;
  peekEntry(ring: number): number;
  skipEntry(ring: number): void;
  releaseEntries(ring: number): void;
  entrySpan(length: number): number;
}
