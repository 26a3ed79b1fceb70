/** What assembly/wires/exports.ts exports. */
export interface WireExports {
  describeEntries(ring: number, frames: number, most: number): number;
  measureRun(ring: number, most: number): number;
  publishRun(ring: number, bytes: number): void;
  countLinkDrops(link: number, reason: number, count: number): void;
  startMemif(memif: number, isNew: boolean): void;
  carryFromMemif(memif: number, ring: number, frames: number): number;
  carryToMemif(memif: number, ring: number, frames: number): number;
  receivePackets(socket: number, ring: number): number;
  finishLongPacket(socket: number, ring: number, bytes: number): void;
  sendPackets(socket: number, ring: number): number;
  countUnsentPackets(socket: number): number;
  countWaitingPackets(socket: number): number;
  dropUnsentPacket(socket: number): void;
  startXdp(socket: number): void;
  receiveXdp(socket: number, ring: number): number;
  sendXdp(socket: number, ring: number): number;
}
