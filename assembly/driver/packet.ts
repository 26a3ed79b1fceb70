import { Handle, HeaderMark, RxStatus } from "../generated/constants";
import { PacketRecord } from "../generated/Packet";
import { RxCompletionRecord } from "../generated/RxCompletion";
import { VECTOR } from "../packet/checksum";
import { copy } from "../packet/copy";
import { dataOf, headerOf } from "./buffer-cache";
import { Lcore } from "./lcore";

function endChain(handle: u32, data: usize, length: u32): void {
  const header = headerOf(handle);
  header.next = 0;
  header.data = data;
  header.length = length;
}

@unmanaged
export class Packet extends PacketRecord {
  @inline get next(): Packet {
    return changetype<Packet>(this.address + PacketRecord.BYTES);
  }

  @inline get previous(): Packet {
    return changetype<Packet>(this.address - PacketRecord.BYTES);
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

  /** False while it is only the start of a received packet. */
  @inline get endsPacket(): bool {
    return (this.completion.statusLow & RxStatus.EOF) !== 0;
  }

  @inline start(handle: u32, length: u32): void {
    this.place(handle, dataOf(handle), length);
  }

  /**
   * Starts a packet whose headers arrived apart. They are copied into the headroom, so that it is in one piece and
   * their buffer can be posted again. Headers shorter than a vector bring a few bytes from before them.
   */
  @inline startBehind(handle: u32, length: u32, headers: usize, headerBytes: u32): void {
    const data = dataOf(handle) - headerBytes;
    for (let at: u32 = 0; at + VECTOR < headerBytes; at += VECTOR) v128.store(data + at, v128.load(headers + at));
    v128.store(dataOf(handle) - VECTOR, v128.load(headers + headerBytes - VECTOR));
    this.place(handle, data, length + headerBytes);
  }

  @inline place(handle: u32, data: usize, length: u32): void {
    this.handle = handle;
    this.data = data;
    // With no offloads, and then zeros from `l3` to `segmentsSent`.
    store<u64>(this.lengthAddress, length);
    v128.store(this.l3Address, i32x4.splat(0));
  }

  /** For a packet whose headers the application has yet to write, or to move. */
  @inline forgetHeaders(): void {
    this.l3 = HeaderMark.UNCACHED;
    this.l4 = HeaderMark.UNCACHED;
  }

  @inline copyFrom(other: Packet): void {
    assert(PacketRecord.BYTES === 4 * VECTOR + RxCompletionRecord.BYTES);
    v128.store(this.address, v128.load(other.address));
    v128.store(this.address, v128.load(other.address, VECTOR), VECTOR);
    v128.store(this.address, v128.load(other.address, 2 * VECTOR), 2 * VECTOR);
    this.completion.copyFrom(other.completion.address);
    store<u32>(this.tag1Address, load<u32>(other.tag1Address));
  }

  /** Chains a buffer behind the `last` that it has, and returns the new last. */
  append(last: u32, handle: u32, data: usize, length: u32): u32 {
    if (!this.isChained) endChain(this.handle, this.data, this.length);
    endChain(handle, data, length);
    headerOf(last).next = handle;
    this.handle |= Handle.CHAINED;
    this.data = 0;
    this.length += length;
    return handle;
  }

  copyTo(target: usize): void {
    if (!this.isChained) {
      copy(target, this.data, this.length);
      return;
    }
    let to = target;
    for (let link = this.handle; link !== 0; link = headerOf(link).next) {
      copy(to, headerOf(link).data, headerOf(link).length);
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
