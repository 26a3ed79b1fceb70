import { Handle, HeaderMark } from "../generated/constants";
import { PacketRecord } from "../generated/Packet";
import { VECTOR } from "../packet/checksum";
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
    this.data = dataOf(handle);
    this.length = length;
    this.offloads = 0;
    // From `l3` to the tags.
    v128.store(this.l3Address, i32x4.splat(0));
  }

  /** For a packet whose headers the application has yet to write, or to move. */
  @inline forgetHeaders(): void {
    this.l3 = HeaderMark.UNCACHED;
    this.l4 = HeaderMark.UNCACHED;
  }

  @inline copyFrom(other: Packet): void {
    for (let at: u32 = 0; at < PacketRecord.BYTES; at += VECTOR)
      v128.store(this.address + at, v128.load(other.address + at));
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
      this.data = 0;
      this.length += length;
    }
    return handle;
  }

  copyTo(target: usize): void {
    if (!this.isChained) {
      copy(target, this.data, this.length);
      return;
    }
    let to = target;
    for (let link = this.handle; link !== 0; link = headerOf(link).next) {
      copy(to, dataOf(link), headerOf(link).length);
      to += headerOf(link).length;
    }
  }

  /** Moves it into one new buffer of at least `room` bytes, `gap` bytes in. False if the pool has none that large. */
  move(lcore: Lcore, room: u32, gap: u32): bool {
    const handle = lcore.allocate(room);
    if (handle === 0) return false;
    this.copyTo(dataOf(handle) + gap);
    lcore.release(this.handle);
    this.handle = handle;
    this.data = dataOf(handle) + gap;
    return true;
  }

  /** Moves a chain into one buffer. False if the pool has none that large. */
  @inline flatten(lcore: Lcore): bool {
    return !this.isChained || this.move(lcore, this.length, 0);
  }
}
