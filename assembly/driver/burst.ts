import { PacketRecord } from "../generated/Packet";
import { PacketBurstRecord } from "../generated/PacketBurst";
import { wordAt } from "../ring/tables";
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
  assert(burst.count < burst.capacity);
  const handle = lcore.allocate(length);
  if (handle === 0) return 0;
  const packet = burst.at(burst.count++);
  packet.start(handle, length);
  packet.forgetHeaders();
  packet.completion.clear();
  // The application may write only the middle and then give up, which must not leave the generator's FillNote standing.
  store<u64>(dataOf(handle), 0);
  return dataOf(handle);
}

/** Adds a buffer to the packet that was appended last. `lastData` is what the previous call returned. */
export function appendFragment(lcore: Lcore, burst: PacketBurst, lastData: usize, length: u32): usize {
  const handle = lcore.allocate(length);
  if (handle !== 0) burst.at(burst.count - 1).append(<u32>lastData, handle, dataOf(handle), length);
  return dataOf(handle);
}

/** Frees the packets from index `first` on. */
export function freePackets(lcore: Lcore, burst: PacketBurst, first: u32): void {
  assert(first <= burst.count);
  lcore.releaseAll(burst.at(first).handleAddress, burst.count - first, PacketRecord.BYTES);
  burst.count = first;
  burst.refused = 0;
}

/**
 * `choices` has a byte for each packet, and `outputs` for each choice a burst, or 0 to free the packet. Those whose
 * output is full, or is this burst, stay and close ranks. Returns how many left.
 */
export function dispatchPackets(lcore: Lcore, burst: PacketBurst, choices: usize, outputs: usize): u32 {
  const count = burst.count;
  const end = choices + count;
  let choice = choices;
  // Packets that stay at the front need not move.
  while (choice !== end && wordAt<PacketBurst>(outputs, load<u8>(choice)) === burst) choice++;
  let kept = burst.at(<u32>(choice - choices));
  let refused: u32 = 0;
  for (let packet = kept; choice !== end; choice++, packet = packet.next) {
    const output = wordAt<PacketBurst>(outputs, load<u8>(choice));
    if (!output.exists) {
      lcore.release(packet.handle);
    } else if (output !== burst && output.count < output.capacity) {
      output.at(output.count++).copyFrom(packet);
    } else {
      refused += <u32>(output !== burst);
      kept.copyFrom(packet);
      kept = kept.next;
    }
  }
  burst.count = burst.indexOf(kept);
  burst.refused = refused;
  return count - burst.count;
}

/** Gives `count` packets from `first` on the same offloads. */
export function askOffloads(first: Packet, count: u32, offloads: u32, tag1: u32, tag2: u32, departure: f64): void {
  const end = first.skip(count);
  for (let packet = first; packet !== end; packet = packet.next) {
    packet.offloads = offloads;
    packet.tag1 = tag1;
    packet.tag2 = tag2;
    packet.departure = departure;
  }
}
