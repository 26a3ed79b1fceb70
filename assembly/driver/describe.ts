// What an application asks about a packet: its flags, and where its headers are. Both are worked out for many packets
// at a time, and once it has asked, `receive` does so for that burst unasked.
import {
  Cast,
  FlagWord,
  FlexRx,
  FrameStatus,
  HeaderMark,
  Layer,
  RxField,
  RxStatus,
  Transport,
} from "../generated/constants";
import { isPlainIpv4 } from "../packet/common";
import { Ethernet, IpProtocol, Ipv4, Ipv6 } from "../packet/headers";
import { parse } from "../packet/parse";
import { wordAt } from "../ring/tables";
import { moved } from "./bits";
import { PacketBurst } from "./burst";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

const IPV4_WORDS_MASK: u32 = 0xf;
/** The flags that lie in the descriptor's first three words just as they are. */
const IN_FIRST: u32 = ((Cast.MULTICAST | Cast.BROADCAST) << RxField.UMBCAST_S) | RxStatus.RSS_VALID | RxStatus.L2TAG1P;
const IN_SECOND: u32 = RxField.RSC_M << 16;
const IN_THIRD: u32 = (RxField.STATUS1_L2TAG2P_M << 8) | (FlexRx.TSTAMP_VALID << 24);
const CHECKSUM_BITS: u32 =
  RxStatus.L3L4P | RxStatus.XSUM_IPE | RxStatus.XSUM_L4E | RxStatus.XSUM_EIPE | RxStatus.XSUM_EUDPE;
/** All the bits that the flags depend on, in the first two words and in the third. */
const HEEDED_FRONT: u64 = ((<u64>IN_SECOND) << 32) | (RxField.PTYPE_M << 16) | IN_FIRST;
const HEEDED_THIRD: u32 = IN_THIRD | CHECKSUM_BITS | FrameStatus.NO_UDP_CHECKSUM;

class Describe {
  /** See FlagWord. */
  @inline static flags(lcore: Lcore, packet: Packet, ptype: u32): u32 {
    const completion = packet.completion;
    const third = load<u32>(completion.statusLowAddress);
    const possible = wordAt<u32>(lcore.flagsOfType, ptype);
    const verdict =
      (third & CHECKSUM_BITS) |
      moved(third, FrameStatus.NO_UDP_CHECKSUM, FlagWord.WITHOUT_UDP_CHECKSUM) |
      moved(possible, FlagWord.TUNNEL, FlagWord.IN_TUNNEL);
    const direct =
      (load<u32>(completion.address) & IN_FIRST) |
      (load<u32>(completion.lengthWordAddress) & IN_SECOND) |
      (third & IN_THIRD);
    return direct | (possible & wordAt<u32>(lcore.flagsOfVerdict, verdict));
  }

  /**
   * An Rx descriptor says which headers a packet has but not where. The device has checked them, so stepping over them
   * is enough. IPv6 extension headers are left to the parser.
   */
  @inline static locateHeaders(packet: Packet, layers: u32): void {
    const data = packet.data;
    if (layers === (Layer.IPV4 | Layer.TRANSPORT)) {
      if (isPlainIpv4(load<u32>(data, Ethernet.TYPE))) {
        packet.l3 = data + Ethernet.BYTES;
        packet.l4 = data + Ethernet.BYTES + Ipv4.BYTES;
        return;
      }
    }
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
 * Goes on until it meets a packet that has been described; `areNew`, a constant, says that there is none. Packets come
 * in trains, so the tables are read only when a descriptor differs from the one before.
 */
function describePackets(lcore: Lcore, first: Packet, end: Packet, areNew: bool): void {
  let knownFront: u64 = 0;
  // No descriptor gives this.
  let knownThird = ~HEEDED_THIRD;
  let flags: u32 = 0;
  let layers: u32 = 0;
  for (let packet = first; packet !== end; packet = packet.next) {
    if (!areNew && packet.flags !== 0) return;
    const front = load<u64>(packet.completion.address) & HEEDED_FRONT;
    const third = load<u32>(packet.completion.statusLowAddress) & HEEDED_THIRD;
    if (((front ^ knownFront) | (third ^ knownThird)) !== 0) {
      const ptype = packet.completion.ptypeWord & RxField.PTYPE_M;
      knownFront = front;
      knownThird = third;
      flags = Describe.flags(lcore, packet, ptype);
      layers = load<u8>(lcore.layersOfType + ptype);
    }
    packet.flags = flags;
    if (packet.data === 0) continue;
    if (areNew || packet.l3 === HeaderMark.UNKNOWN) Describe.locateHeaders(packet, layers);
  }
}

export function describeReceived(lcore: Lcore, first: Packet, end: Packet): void {
  inline.always(describePackets(lcore, first, end, true));
}

export function findFlags(lcore: Lcore, burst: PacketBurst, packet: Packet): u32 {
  if (packet.l3 === HeaderMark.UNKNOWN) burst.wantsDescriptions = true;
  describePackets(lcore, packet, burst.end, false);
  return packet.flags;
}

function parseHeaders(lcore: Lcore, packet: Packet): void {
  const frame = lcore.segmenter.layers.outer;
  frame.reset(packet.data, packet.length);
  parse(frame, true);
  packet.l3 = frame.isIp ? frame.ip : HeaderMark.NONE;
  packet.l4 = frame.transportKind > Transport.FRAGMENT ? frame.l4 : HeaderMark.NONE;
}

/** The address of the transport or IP header of a packet in one buffer, or 0. For a received packet the answers are kept. */
export function findHeader(lcore: Lcore, burst: PacketBurst, packet: Packet, isTransport: bool): usize {
  assert(!packet.isChained);
  const isKept = packet.l3 === HeaderMark.UNKNOWN;
  if (isKept) findFlags(lcore, burst, packet);
  if (packet.l3 === HeaderMark.UNKNOWN || packet.l3 === HeaderMark.UNCACHED) parseHeaders(lcore, packet);
  const header = isTransport ? packet.l4 : packet.l3;
  if (!isKept) packet.forgetHeaders();
  return header === HeaderMark.NONE ? 0 : header;
}
