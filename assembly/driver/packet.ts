import { Handle } from "../generated/constants";
import { PacketRecord } from "../generated/Packet";
import { copy } from "../packet/copy";
import { dataOf, headerOf } from "./buffer-cache";
import { Lcore } from "./lcore";

@unmanaged
export class Packet extends PacketRecord {
  @inline get next(): Packet {
    return changetype<Packet>(this.address + PacketRecord.BYTES);
  }

  @inline skip(count: u32): Packet {
    return changetype<Packet>(this.address + count * PacketRecord.BYTES);
  }

  @inline distanceTo(later: Packet): u32 {
    return (later.address - this.address) / PacketRecord.BYTES;
  }

  @inline get isChained(): bool {
    return (this.handle & Handle.CHAINED) !== 0;
  }

  @inline start(handle: u32, length: u32): void {
    this.handle = handle;
    this.length = length;
    // Both `offloads` and `segmentsSent`.
    store<u64>(this.offloadsAddress, 0);
  }

  /** Adds a buffer behind `last`, or as the first if `last` is 0. Returns the new last. */
  link(last: u32, handle: u32, length: u32): u32 {
    headerOf(handle).next = 0;
    headerOf(handle).length = length;
    if (last === 0) {
      this.start(handle, length);
    } else {
      headerOf(last).next = handle;
      this.handle |= Handle.CHAINED;
      this.length += length;
    }
    return handle;
  }

  copyTo(target: usize): void {
    if (!this.isChained) {
      copy(target, dataOf(this.handle), this.length);
      return;
    }
    let to = target;
    for (let link = this.handle; link !== 0; link = headerOf(link).next) {
      copy(to, dataOf(link), headerOf(link).length);
      to += headerOf(link).length;
    }
  }

  /** Moves a chain into one buffer. False if the pool has none that large. */
  flatten(lcore: Lcore): bool {
    const flat = lcore.allocate(this.length);
    if (flat === 0) return false;
    this.copyTo(dataOf(flat));
    lcore.release(this.handle);
    this.handle = flat;
    return true;
  }
}
