import { PacketRecord } from "../generated/Packet";
import { PacketBurstRecord } from "../generated/PacketBurst";
import { dataOf } from "./buffer-cache";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

@unmanaged
export class PacketBurst extends PacketBurstRecord {
  @inline at(index: u32): Packet {
    return changetype<Packet>(this.address + PacketBurstRecord.BYTES + index * PacketRecord.BYTES);
  }

  @inline indexOf(packet: Packet): u32 {
    return this.at(0).distanceTo(packet);
  }

  @inline get end(): Packet {
    return this.at(this.count);
  }

  @inline removeFront(count: u32): void {
    this.count -= count;
    if (this.count > 0 && count > 0)
      memory.copy(this.at(0).address, this.at(count).address, this.count * PacketRecord.BYTES);
  }
}

/** Appends a packet of `length` bytes to a burst with room, and returns where they go; 0 if the pool is empty. */
export function appendPacket(lcore: Lcore, burst: PacketBurst, length: u32): usize {
  const handle = lcore.allocate(length);
  if (handle === 0) return 0;
  const packet = burst.at(burst.count++);
  packet.link(0, handle, length);
  packet.completion.clear();
  return dataOf(handle);
}

/** Adds a buffer to the packet that was appended last. `lastData` is what the previous call returned. */
export function appendFragment(lcore: Lcore, burst: PacketBurst, lastData: usize, length: u32): usize {
  const handle = lcore.allocate(length);
  if (handle !== 0) burst.at(burst.count - 1).link(<u32>lastData, handle, length);
  return dataOf(handle);
}

/** Frees the packets from index `first` on. */
export function freePackets(lcore: Lcore, burst: PacketBurst, first: u32): void {
  for (let packet = burst.at(first); packet !== burst.end; packet = packet.next) lcore.release(packet.handle);
  burst.count = first;
}

/** The address of a packet's bytes once they are in one buffer; 0 if the pool has none that large. */
export function flatBytes(lcore: Lcore, packet: Packet): usize {
  return !packet.isChained || packet.flatten(lcore) ? dataOf(packet.handle) : 0;
}
