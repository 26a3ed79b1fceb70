// What an application needs to change a packet in place: its bytes in one piece, and room at both ends.
import { BufferPrefix } from "../generated/constants";
import { dataOf } from "./buffer-cache";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

/** The address of a packet's bytes once they are in one buffer; 0 if the pool has none that large. */
export function flatBytes(lcore: Lcore, packet: Packet): usize {
  return packet.flatten(lcore) ? packet.data : 0;
}

/** `memory.fill` is a call into the runtime, which costs more than the few bytes of a header do. */
function clear(start: usize, length: i32): void {
  let at = 0;
  for (; at + sizeof<u64>() <= length; at += sizeof<u64>()) store<u64>(start + at, 0);
  for (; at < length; at++) store<u8>(start + at, 0);
}

/**
 * Adds `front` zeros before a packet or `back` zeros behind it; a negative number trims. The packet moves only if its
 * buffer lacks the room. Returns its address, or 0 if the pool has no buffer large enough.
 */
export function resizePacket(lcore: Lcore, packet: Packet, front: i32, back: i32): usize {
  if (!packet.flatten(lcore)) return 0;
  const length = packet.length + front + back;
  const start = <i32>(packet.data - dataOf(packet.handle)) - front;
  const room = <i32>lcore.cacheOf(packet.handle).mempool.bufferBytes;
  const fits = start >= -(<i32>BufferPrefix.HEADROOM) && start + <i32>length <= room;
  if (!fits && !packet.move(lcore, length, front)) return 0;
  clear(packet.data + packet.length, back);
  packet.data -= front;
  clear(packet.data, front);
  packet.length = length;
  packet.forgetHeaders();
  return packet.data;
}
