/** What assembly/driver/exports.ts exports. */
export interface DriverExports {
  send(lcore: number, sender: number, burst: number): number;
  receive(lcore: number, receiver: number, burst: number): number;
  reap(lcore: number, sender: number): void;
  appendPacket(lcore: number, burst: number, length: number): number;
  appendFragment(lcore: number, burst: number, lastData: number, length: number): number;
  freePackets(lcore: number, burst: number, first: number): void;
  flatBytes(lcore: number, packet: number): number;
  findFlags(lcore: number, burst: number, packet: number): number;
  findHeader(lcore: number, burst: number, packet: number, isTransport: number): number;
  resizePacket(lcore: number, packet: number, front: number, back: number): number;
  dispatchPackets(lcore: number, burst: number, choices: number, outputs: number): number;
  askOffloads(first: number, count: number, offloads: number, tag1: number, tag2: number, departure: number): void;
  pieceBytes(lcore: number, length: number): number;
  flushCaches(lcore: number): void;
  checkSeals(lcore: number): void;
  peekBuffers(receiver: number, ahead: number, found: number): number;
  describeBuffer(lcore: number, bufferRing: number, index: number, id: number): void;
  bufferBytesOf(model: number, low: number, high: number): number;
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
}
