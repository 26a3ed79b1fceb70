// What an application needs to work on a packet in place: its bytes in one piece, its headers, and room at both ends.
import { BufferPrefix, HeaderMark, Layer, RxField, Transport } from "../generated/constants";
import { Ethernet, IpProtocol, Ipv6 } from "../packet/headers";
import { parse } from "../packet/parse";
import { dataOf } from "./buffer-cache";
import { PacketBurst } from "./burst";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

const IPV4_WORDS_MASK: u32 = 0xf;

/** The address of a packet's bytes once they are in one buffer; 0 if the pool has none that large. */
export function flatBytes(lcore: Lcore, packet: Packet): usize {
  return packet.flatten(lcore) ? packet.data : 0;
}

function parseHeaders(lcore: Lcore, packet: Packet): void {
  const frame = lcore.segmenter.layers.outer;
  frame.reset(packet.data, packet.length);
  parse(frame, true);
  packet.l3 = frame.isIp ? frame.ip : HeaderMark.NONE;
  packet.l4 = frame.transportKind > Transport.FRAGMENT ? frame.l4 : HeaderMark.NONE;
}

/**
 * An Rx descriptor says which headers a packet has but not where. The device has checked them, so stepping over them
 * is enough. Goes on for as long as packets are in one buffer and have no IPv6 extension header.
 */
export function locateHeaders(lcore: Lcore, first: Packet, end: Packet): void {
  const layersOfType = lcore.layersOfType;
  for (let packet = first; packet !== end; packet = packet.next) {
    const data = packet.data;
    if (data === 0) return;
    if (packet.l3 !== HeaderMark.UNKNOWN) return;
    const layers = <u32>load<u8>(layersOfType + (packet.completion.ptypeWord & RxField.PTYPE_M));
    let ip: usize = HeaderMark.NONE;
    let transport: usize = HeaderMark.NONE;
    if (layers !== 0) {
      const typeStart = layers & ~Layer.TRANSPORT;
      ip = data + Ethernet.BYTES;
      if (<u32>load<u8>(data, Ethernet.TYPE) !== typeStart)
        ip += Ethernet.TAG_BYTES * (<u32>load<u8>(data, Ethernet.TYPE + Ethernet.TAG_BYTES) === typeStart ? 1 : 2);
    }
    if (layers === (Layer.IPV4 | Layer.TRANSPORT)) {
      transport = ip + ((<u32>load<u8>(ip) & IPV4_WORDS_MASK) << 2);
    } else if (layers === (Layer.IPV6 | Layer.TRANSPORT)) {
      const next = <u32>load<u8>(ip, Ipv6.NEXT_HEADER);
      if (next !== IpProtocol.TCP && next !== IpProtocol.UDP) return;
      transport = ip + Ipv6.BYTES;
    }
    packet.l3 = ip;
    packet.l4 = transport;
  }
}

/**
 * The address of the transport or IP header of a packet in one buffer, or 0. For a received packet the answers are
 * kept, and so are those for the packets that follow it. From then on `receive` finds them for this burst unasked.
 */
export function findHeader(lcore: Lcore, burst: PacketBurst, packet: Packet, isTransport: bool): usize {
  assert(!packet.isChained);
  const isKept = packet.l3 === HeaderMark.UNKNOWN;
  if (isKept) burst.wantsHeaders = true;
  locateHeaders(lcore, packet, burst.end);
  if (packet.l3 === HeaderMark.UNKNOWN || packet.l3 === HeaderMark.UNCACHED) parseHeaders(lcore, packet);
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
