// One memif connection. The peer can write anything at any time, so each descriptor is checked as it is read.
import { MemifAttention, MemifLimit, MemifScratch } from "../generated/constants";
import { MemifRecord } from "../generated/Memif";
import { MemifRegion } from "../generated/MemifRegion";
import { MemifQueue, Piece } from "./memif-queue";

@unmanaged
export class Memif extends MemifRecord {
  @inline rxQueue(index: u32): MemifQueue {
    return changetype<MemifQueue>(this.rxQueues + index * MemifQueue.BYTES);
  }

  @inline txQueue(index: u32): MemifQueue {
    return changetype<MemifQueue>(this.txQueues + index * MemifQueue.BYTES);
  }

  @inline region(index: u32): MemifRegion {
    return changetype<MemifRegion>(this.regions + index * MemifRegion.BYTES);
  }

  @inline scratchOf(worker: u32): usize {
    return this.scratch + (worker + 1) * MemifScratch.BYTES;
  }

  /** The address of a descriptor's bytes; 0 unless all of them lie in a region. */
  @inline locate(piece: u64, offset: u32): usize {
    if (Piece.regionOf(piece) >= MemifLimit.REGIONS) return 0;
    const region = this.region(Piece.regionOf(piece));
    return <u64>offset + Piece.lengthOf(piece) <= region.bytes ? region.start + offset : 0;
  }

  /** Asks for some of MemifAttention. */
  ask(bits: u32): void {
    if ((atomic.load<u32>(this.attentionAddress) & bits) === bits) return;
    atomic.or<u32>(this.attentionAddress, bits);
    this.control.kick();
  }

  @inline refresh(queue: MemifQueue): void {
    if (!queue.refresh()) this.ask(MemifAttention.BROKEN);
  }
}
