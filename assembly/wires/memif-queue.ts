import { MemifFormat } from "../generated/constants";
import { MemifDescriptor } from "../generated/MemifDescriptor";
import { MemifQueueRecord } from "../generated/MemifQueue";
import { MemifRing } from "../generated/MemifRing";

/** A descriptor's flags, region and length, which are read and written as one word. */
export class Piece {
  @inline static of(flags: u32, length: u32): u64 {
    return ((<u64>length) << 32) | flags;
  }

  @inline static continues(piece: u64): bool {
    return (piece & MemifFormat.NEXT) !== 0;
  }

  @inline static regionOf(piece: u64): u32 {
    return <u32>piece >> 16;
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
    const empty = Piece.of(0, this.bufferBytes);
    const descriptors = this.descriptors;
    const mask = this.size - 1;
    const offset = this.buffersOffset;
    const stride = this.bufferStride;
    for (let at = start; at !== end; at++) {
      const descriptor = changetype<MemifDescriptor>(descriptors + (at & mask) * MemifDescriptor.BYTES);
      store<u64>(descriptor.address, empty);
      descriptor.offset = offset + (at & mask) * stride;
    }
  }
}
