// What an application needs to work on a packet in place: its bytes in one piece, its headers, and room at both ends.
import { BufferPrefix, HeaderMark, Transport } from "../generated/constants";
import { Frame } from "../packet/frame";
import { parse } from "../packet/parse";
import { dataOf } from "./buffer-cache";
import { PacketBurst } from "./burst";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

/** The address of a packet's bytes once they are in one buffer; 0 if the pool has none that large. */
export function flatBytes(lcore: Lcore, packet: Packet): usize {
  return packet.flatten(lcore) ? packet.data : 0;
}

/** An Rx descriptor says which headers a packet has but not where, so the driver parses as the device did. */
function locateHeaders(frame: Frame, packet: Packet): void {
  frame.reset(packet.data, packet.length);
  parse(frame, true);
  packet.l3 = frame.isIp ? frame.ip : HeaderMark.NONE;
  packet.l4 = frame.transportKind > Transport.FRAGMENT ? frame.l4 : HeaderMark.NONE;
}

/**
 * The address of the transport or IP header of a packet in one buffer, or 0. For a received packet the answers are
 * kept, and so are those for the packets that follow it.
 */
export function findHeader(lcore: Lcore, burst: PacketBurst, packet: Packet, isTransport: bool): usize {
  const frame = lcore.segmenter.layers.outer;
  const isKept = packet.l3 === HeaderMark.UNKNOWN;
  const end = isKept ? burst.end : packet.next;
  let next = packet;
  do {
    locateHeaders(frame, next);
    next = next.next;
  } while (next !== end && next.l3 === HeaderMark.UNKNOWN && !next.isChained);
  const header = isTransport ? packet.l4 : packet.l3;
  if (!isKept) packet.forgetHeaders();
  return header === HeaderMark.NONE ? 0 : header;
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
