import { MemifFormat } from "../generated/constants";
import { MemifDescriptor } from "../generated/MemifDescriptor";
import { MemifQueueRecord } from "../generated/MemifQueue";
import { MemifRing } from "../generated/MemifRing";

const REGION_SHIFT: u32 = 16;

/** Not across the ring's wrap. */
export function nextDescriptor(descriptor: MemifDescriptor): MemifDescriptor {
  return changetype<MemifDescriptor>(descriptor.address + MemifDescriptor.BYTES);
}

/** A descriptor's flags, region and length, which are read and written as one word. */
export class Piece {
  @inline static of(flags: u32, length: u32): u64 {
    return ((<u64>length) << 32) | flags;
  }

  @inline static continues(piece: u64): bool {
    return (piece & MemifFormat.NEXT) !== 0;
  }

  /** Whether it ends a frame and lies in this region. */
  @inline static isLastIn(piece: u64, region: u32): bool {
    return (<u32>piece & (MemifFormat.NEXT | ((<u32>u16.MAX_VALUE) << REGION_SHIFT))) === region << REGION_SHIFT;
  }

  @inline static regionOf(piece: u64): u32 {
    return <u32>piece >> REGION_SHIFT;
  }

  @inline static lengthOf(piece: u64): u32 {
    return <u32>(piece >> 32);
  }
}

/** Positions run freely in 32 bits, and the ring's counters hold their lower halves. */
@unmanaged
export class MemifQueue extends MemifQueueRecord {
  @inline get descriptors(): usize {
    return this.ring.address + MemifRing.BYTES;
  }

  @inline descriptorAt(position: u32): MemifDescriptor {
    return changetype<MemifDescriptor>(this.descriptors + (position & (this.size - 1)) * MemifDescriptor.BYTES);
  }

  @inline untilWrap(position: u32): u32 {
    return this.size - (position & (this.size - 1));
  }

  /** Where in region 0 a client keeps this slot's buffer. */
  @inline bufferOffsetAt(position: u32): u32 {
    return this.buffersOffset + (position & (this.size - 1)) * this.bufferStride;
  }

  /** Learns which slots the peer has passed to us. False if its counter is one that no ring can have. */
  @inline refresh(): bool {
    const slots: u32 =
      (<u32>atomic.load<u16>(this.peerCounter) + this.peerLead - this.position) & MemifFormat.COUNTER_MASK;
    const isPossible = slots <= this.size;
    this.limit = this.position + (isPossible ? slots : 0);
    return isPossible;
  }

  /** Passes the slots before `position` to the peer. */
  @inline advance(position: u32): void {
    this.position = position;
    atomic.store<u16>(this.ownCounter, <u16>(position + this.ownLead));
  }

  /** A client describes the empty buffers of these slots, whatever the server left in their descriptors. */
  offer(start: u32, end: u32): void {
    const step = i32x4(0, 0, this.bufferStride, 0);
    for (let at = start; at !== end; ) {
      const count = min(end - at, this.untilWrap(at));
      const first = this.descriptorAt(at).address;
      const stop = first + count * MemifDescriptor.BYTES;
      let empty = i32x4(0, this.bufferBytes, this.bufferOffsetAt(at), 0);
      for (let slot = first; slot !== stop; slot += MemifDescriptor.BYTES, empty = i32x4.add(empty, step))
        v128.store(slot, empty);
      at += count;
    }
  }
}
