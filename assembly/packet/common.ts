// The parser's short cut for most traffic: sound TCP or UDP over IPv4 or IPv6, with one VLAN tag at most, and with no
// options or padding. It reads each header word once, for the parse and for the checksums.
import { Checksums, FrameFlag, Ptype, RxStatus, Transport } from "../generated/constants";
import { ALL_ONES, Sum } from "./checksum";
import { Frame } from "./frame";
import { Ethernet, hasTunnelPort, IpProtocol, Ipv4, Ipv6, swap16, Tcp, Udp } from "./headers";

/** As loaded from memory: the EtherType of a tag, and those of IP with the version and the header length behind them. */
const VLAN: u32 = 0x0081;
const IPV4: u32 = 0x450008;
const IPV4_MASK: u32 = 0xffffff;
const IPV6: u32 = 0x60dd86;
const IPV6_MASK: u32 = 0xf0ffff;
/** Ipv4.FRAGMENT_MASK, as loaded. */
const FRAGMENT_BITS: u32 = 0xff3f;
const TAGGED: u32 = Ethernet.BYTES + Ethernet.TAG_BYTES;

/** A multiple of all ones, and so nothing in a sum, from which any of an IPv4 header's fields can be taken away. */
const PLENTY: u32 = ALL_ONES << 9;
/** As loaded: the fragment word and the TTL. */
const BEFORE_PROTOCOL: u32 = 0xffffff;
/** It lies beyond every frame, so one comparison ends a loop both here and at the end of a burst. */
export const UNCOMMON: usize = usize.MAX_VALUE;

/** Whether the word that starts at an EtherType announces IPv4 with no options. */
export function isPlainIpv4(word: u32): bool {
  return (word & IPV4_MASK) === IPV4;
}

/** `network` and `transport` are constants, so each combination of headers gets straight code of its own. */
export class Common {
  /**
   * Does what `parse` and `judge` do, for a frame of at least 60 bytes, and returns the address of the next frame; or
   * UNCOMMON if it is not a common one, or has been judged. A frame with open checksums is judged as it will be once
   * they are filled in.
   */
  @inline static inspect(frame: Frame): usize {
    const data = frame.data;
    const start = load<u32>(data, Ethernet.TYPE);
    if (isPlainIpv4(start)) return Common.ipv4(frame, data, Ethernet.BYTES);
    // The seed turns the sum from SUM_START on into one from the IP header on, which starts two bytes before or after.
    if ((start & IPV6_MASK) === IPV6) return Common.ipv6(frame, data, Ethernet.BYTES, start >> 16);
    if (<u16>start !== VLAN) return UNCOMMON;
    const inner = load<u32>(data, Ethernet.TYPE + Ethernet.TAG_BYTES);
    if (isPlainIpv4(inner)) return Common.ipv4(frame, data, TAGGED);
    if ((inner & IPV6_MASK) === IPV6) return Common.ipv6(frame, data, TAGGED, (IPV6 & ALL_ONES) ^ ALL_ONES);
    return UNCOMMON;
  }

  @inline static ipv4(frame: Frame, data: usize, network: u32): usize {
    const ip = data + network;
    const length = frame.length;
    if (((<u32>load<u8>(ip, Ipv4.LENGTH)) << 8) + load<u8>(ip, Ipv4.LENGTH + 1) + network !== length) return UNCOMMON;
    const third = load<u32>(ip, Ipv4.FRAGMENT);
    if (third & FRAGMENT_BITS) return UNCOMMON;
    const first = load<u32>(ip);
    const id = <u32>load<u16>(ip, Ipv4.ID);
    const header = <u64>first + id + third + load<u32>(ip, Ipv4.SOURCE) + load<u32>(ip, Ipv4.DESTINATION);
    let checksum = <u32>load<u16>(ip, Ipv4.CHECKSUM);
    const flags = frame.flags;
    if (flags & (Checksums.IP | FrameFlag.JUDGED)) {
      if (flags & FrameFlag.JUDGED) return UNCOMMON;
      checksum = Sum.fold(header) ^ ALL_ONES;
      frame.ipChecksum = checksum;
    } else if (!Sum.isAllOnes(header + checksum)) {
      return UNCOMMON;
    }
    // The sum from SUM_START on has all of the pseudo-header, so the seed takes out the rest of the IP header.
    const ahead = network === TAGGED ? (IPV4 & ALL_ONES) + (first & ALL_ONES) : 0;
    const seed = PLENTY - <u32>Sum.ofNumber(Ipv4.BYTES) - (ahead + id + checksum + (third & BEFORE_PROTOCOL));
    return Common.transport(frame, data, length, Ptype.IPV4, network, network + Ipv4.BYTES, third >> 24, seed);
  }

  @inline static ipv6(frame: Frame, data: usize, network: u32, correction: u32): usize {
    const ip = data + network;
    const transport = network + Ipv6.BYTES;
    const length = frame.length;
    const middle = load<u32>(ip, Ipv6.LENGTH);
    const protocol = <u32>(<u8>(middle >> 16));
    if (<u32>(<u16>swap16(<u16>middle)) + transport !== length) return UNCOMMON;
    // No frame that was padded is as long as this.
    if (transport + (protocol === IpProtocol.TCP ? Tcp.BYTES : Udp.BYTES) > length) return UNCOMMON;
    // The addresses are in the sum already, and the eight bytes before them must come out.
    const surplus = Sum.narrow(Sum.without(load<u32>(ip)) + Sum.without(middle)) + correction;
    const seed = surplus + <u32>Sum.ofNumber(protocol + length - transport);
    return Common.transport(frame, data, length, Ptype.IPV6, network, transport, protocol, seed);
  }

  @inline static transport(
    frame: Frame,
    data: usize,
    length: u32,
    family: u32,
    network: u32,
    transport: u32,
    protocol: u32,
    seed: u32,
  ): usize {
    if (protocol === IpProtocol.TCP) {
      frame.setVerdict(family + Transport.TCP, RxStatus.L3L4P);
    } else {
      const udp = data + transport;
      if (protocol !== IpProtocol.UDP) return UNCOMMON;
      if (<u32>(<u16>swap16(load<u16>(udp, Udp.LENGTH))) + transport !== length) return UNCOMMON;
      if (load<u16>(udp, Udp.CHECKSUM) === 0) {
        if (!(frame.flags & Checksums.TRANSPORT)) return UNCOMMON;
      }
      if (frame.flags & FrameFlag.TUNNELS) {
        if (inline.always(hasTunnelPort(udp))) return UNCOMMON;
      }
      frame.setVerdict(family + Transport.UDP, RxStatus.L3L4P);
    }
    frame.setOffsets(network, transport);
    frame.end = length;
    frame.seed = seed;
    frame.protocol = protocol;
    return frame.next.address;
  }
}
