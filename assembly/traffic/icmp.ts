// Ping (RFC 792; RFC 4443, section 4) and neighbour discovery (RFC 4861).
import { Station } from "../generated/Station";
import { checksumOf } from "../packet/checksum";
import { Frame } from "../packet/frame";
import { Ethernet, EtherType, IpProtocol, Ipv4, Ipv6, storeBig16 } from "../packet/headers";
import { parse } from "../packet/parse";
import { loadMac, storeMac, turnAround } from "./ethernet";
import { answersFor, hear } from "./station";
import { datagramSum, ipHeaderSum, isSound } from "./sums";

namespace Icmp {
  export const CODE: u32 = 1;
  export const CHECKSUM: u32 = 2;
  export const BYTES: u32 = 8;
  export const ECHO_REPLY: u32 = 0;
  export const ECHO: u32 = 8;
  export const ECHO6: u32 = 128;
  export const ECHO6_REPLY: u32 = 129;
}

/** RFC 4861, sections 4.3, 4.4 and 4.6.1. */
namespace Discovery {
  export const SOLICITATION: u32 = 135;
  export const ADVERTISEMENT: u32 = 136;
  export const FLAGS: u32 = 4;
  export const SOLICITED: u32 = 0x40;
  export const OVERRIDE: u32 = 0x20;
  export const TARGET: u32 = 8;
  export const OPTION: u32 = 24;
  export const OPTION_MAC: u32 = 26;
  /** With one link-layer address. */
  export const BYTES: u32 = 32;
  /** An option's type, then its length of one unit, as loaded. */
  export const SOURCE_MAC_OPTION: u32 = 0x0101;
  export const TARGET_MAC_OPTION: u32 = 0x0102;
  /** No router has forwarded a packet that still has this hop limit. */
  export const HOP_LIMIT: u32 = 255;
}

/** A solicited-node address is ff02::1:ff00:0/104 and the target's last three bytes (RFC 4291, section 2.7.1). */
namespace SolicitedNode {
  export const FIRST_HALF: u64 = 0x02ff;
  export const SECOND_HALF: u64 = 0xff_0100_0000;
  export const TARGET_BITS: u64 = 0xffff_ff00_0000_0000;
  /** Its MAC address is 33:33 and its last four bytes (RFC 2464, section 7). */
  export const MAC_PREFIX: u64 = 0x3333;
}

const TTL_AT: u32 = 8;
const HOP_LIMIT_AT: u32 = 7;
const IPV6_VERSION: u32 = 0x60;
const DEFAULT_TTL: u32 = 64;

function fillChecksum(frame: Frame): void {
  store<u16>(frame.l4, 0, Icmp.CHECKSUM);
  store<u16>(frame.l4, checksumOf(datagramSum(frame)), Icmp.CHECKSUM);
}

/** Everything from the IPv6 header on. Returns the frame's length. */
function writeDiscovery(
  station: Station,
  data: usize,
  network: u32,
  type: u32,
  from: v128,
  to: v128,
  target: v128,
): u32 {
  const isAnswer = type === Discovery.ADVERTISEMENT;
  const ip = data + network;
  store<u32>(ip, IPV6_VERSION);
  storeBig16(ip + Ipv6.LENGTH, Discovery.BYTES);
  store<u8>(ip, IpProtocol.ICMPV6, Ipv6.NEXT_HEADER);
  store<u8>(ip, Discovery.HOP_LIMIT, HOP_LIMIT_AT);
  v128.store(ip, from, Ipv6.SOURCE);
  v128.store(ip, to, Ipv6.DESTINATION);
  const message = ip + Ipv6.BYTES;
  store<u32>(message, type);
  store<u32>(message, isAnswer ? Discovery.SOLICITED | Discovery.OVERRIDE : 0, Discovery.FLAGS);
  v128.store(message, target, Discovery.TARGET);
  store<u16>(message, isAnswer ? Discovery.TARGET_MAC_OPTION : Discovery.SOURCE_MAC_OPTION, Discovery.OPTION);
  storeMac(message + Discovery.OPTION_MAC, station.mac);
  const frame = station.frame;
  frame.reset(data, network + Ipv6.BYTES + Discovery.BYTES);
  parse(frame, true);
  fillChecksum(frame);
  return frame.length;
}

/** The reply may be eight bytes longer than the solicitation, for which the smallest buffer has room. */
function answerDiscovery(station: Station, frame: Frame, type: u32): u32 {
  const message = frame.l4;
  const bytes = frame.end - frame.transport;
  if (bytes < Discovery.OPTION || load<u8>(frame.ip, HOP_LIMIT_AT) !== Discovery.HOP_LIMIT) return 0;
  if (type === Discovery.ADVERTISEMENT) {
    const hasMac = bytes >= Discovery.BYTES && load<u16>(message, Discovery.OPTION) === Discovery.TARGET_MAC_OPTION;
    const mac = loadMac(hasMac ? message + Discovery.OPTION_MAC : frame.data + Ethernet.SOURCE);
    hear(station, message + Discovery.TARGET, true, mac);
    return 0;
  }
  const asker = v128.load(frame.ip, Ipv6.SOURCE);
  const wanted = v128.load(message, Discovery.TARGET);
  // With no source it is the asker's test of its own address, which an answer would fail (RFC 4862, section 5.4).
  if (!v128.any_true(asker) || !answersFor(station, message + Discovery.TARGET, true)) return 0;
  turnAround(frame.data, station.mac);
  return writeDiscovery(station, frame.data, frame.network, Discovery.ADVERTISEMENT, wanted, asker, wanted);
}

function swapAddresses<T>(source: usize): void {
  const first = load<T>(source);
  store<T>(source, load<T>(source + sizeof<T>()));
  store<T>(source + sizeof<T>(), first);
}

function answerPing(station: Station, frame: Frame): u32 {
  if (frame.isGroup || !answersFor(station, frame.addresses + frame.addressBytes, frame.isIpv6)) return 0;
  turnAround(frame.data, station.mac);
  if (frame.isIpv6) {
    swapAddresses<v128>(frame.addresses);
    store<u8>(frame.ip, DEFAULT_TTL, HOP_LIMIT_AT);
  } else {
    swapAddresses<u32>(frame.addresses);
    store<u8>(frame.ip, DEFAULT_TTL, TTL_AT);
    store<u16>(frame.ip, 0, Ipv4.CHECKSUM);
    store<u16>(frame.ip, checksumOf(ipHeaderSum(frame)), Ipv4.CHECKSUM);
  }
  store<u8>(frame.l4, frame.isIpv6 ? Icmp.ECHO6_REPLY : Icmp.ECHO_REPLY);
  fillChecksum(frame);
  return frame.length;
}

/** Turns a request into its reply. Returns the reply's length, or 0 if there is none. */
export function answerIcmp(station: Station, frame: Frame): u32 {
  if (!isSound(frame) || frame.end - frame.transport < Icmp.BYTES || load<u8>(frame.l4, Icmp.CODE) !== 0) return 0;
  const type = <u32>load<u8>(frame.l4);
  if (!frame.isIpv6) return type === Icmp.ECHO ? answerPing(station, frame) : 0;
  // A routing header would have to be reversed.
  if (frame.transport - frame.network !== Ipv6.BYTES) return 0;
  if (type === Icmp.ECHO6) return answerPing(station, frame);
  const isDiscovery = type === Discovery.SOLICITATION || type === Discovery.ADVERTISEMENT;
  return isDiscovery ? answerDiscovery(station, frame, type) : 0;
}

/** Writes all of a solicitation for the gateway but its source address and tags. Returns its length. */
export function writeSolicitation(station: Station, data: usize, network: u32): u32 {
  const gateway = v128.load(station.gateway.first);
  const secondHalf = (<u64>i64x2.extract_lane(gateway, 1) & SolicitedNode.TARGET_BITS) | SolicitedNode.SECOND_HALF;
  storeMac(data, SolicitedNode.MAC_PREFIX | ((secondHalf >> 32) << 16));
  storeBig16(data + network - sizeof<u16>(), EtherType.IPV6);
  const group = i64x2(SolicitedNode.FIRST_HALF, secondHalf);
  return writeDiscovery(station, data, network, Discovery.SOLICITATION, v128.load(station.own.first), group, gateway);
}
