/** What assembly/index.ts exports. Every argument is an address or a 32-bit number; addresses come back signed. */
export interface DataPath {
  poll(worker: number): number;
  run(worker: number): number;
  prepareToSleep(worker: number): number;
  sleep(worker: number): void;
  nanosUntilDue(worker: number): number;
  request(waker: number, bits: number): void;
  ringDoorbell(doorbell: number, tail: number): void;

  dmaRead(cursor: number, iova: bigint, target: number, length: number): number;
  dmaWrite(cursor: number, iova: bigint, source: number, length: number): number;
  stopTxQueue(owner: number, queue: number): void;
  stopRxQueue(owner: number, queue: number): void;
  settleTx(owner: number, queue: number): void;
  drainInboxes(owner: number): void;
  admit(pacer: number, job: number, due: number): number;
  sealMerge(merge: number, scratch: number): void;
  inspect(frame: number): void;
  settle(frame: number): void;
  raiseFromControl(card: number, timekeeper: number, vector: number, causes: number): void;
  writeInterruptControl(card: number, timekeeper: number, vector: number, value: number): void;
  findEntry(table: number, key: bigint): number;
  findSlot(table: number, key: number): number;

  reserveEntry(ring: number, length: number): number;
  commitEntry(ring: number, length: number): void;
  publishEntries(ring: number): void;
  peekEntry(ring: number): number;
  skipEntry(ring: number): void;
  releaseEntries(ring: number): void;
  entrySpan(length: number): number;

  send(lcore: number, sender: number, burst: number): number;
  receive(lcore: number, receiver: number, burst: number): number;
  reap(lcore: number, sender: number): void;
  appendPacket(lcore: number, burst: number, length: number): number;
  appendFragment(lcore: number, burst: number, lastData: number, length: number): number;
  freePackets(lcore: number, burst: number, first: number): void;
  flatBytes(lcore: number, packet: number): number;
  pieceBytes(lcore: number, length: number): number;
  flushCaches(lcore: number): void;
  takeBuffer(lcore: number, sizeClass: number): number;
  releaseBuffer(lcore: number, handle: number): void;
  primeSender(sender: number): void;
  primeCompletionRing(completionRing: number): void;
  primeReceiver(receiver: number): void;
  primeBufferRing(lcore: number, queueSet: number): void;
  clearRefillQueue(queueSet: number): void;
  abandonSender(lcore: number, sender: number): void;
  abandonBufferRing(lcore: number, bufferRing: number): void;
  descriptorsPerSegment(fragments: number, pieces: number, mss: number): number;
  passesLinuxCheck(fragments: number, mss: number, maxBuffers: number): number;

  copy(target: number, source: number, length: number): void;
  sum(source: number, length: number): number;
  copyAndSum(target: number, source: number, length: number): number;
  toeplitz(tables: number, input: number, length: number): number;
}
