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

export class Common {
  /**
   * Does what `parse` and `judge` do, for a frame of at least 60 bytes; false if it is not a common one. A frame with
   * open checksums is judged as it will be once they are filled in.
   */
  @inline static inspect(frame: Frame): bool {
    const data = frame.data;
    let network = Ethernet.BYTES;
    let start = load<u32>(data, Ethernet.TYPE);
    // The seed must turn the sum from SUM_START on into one from the IP header on, which starts two bytes before or after.
    let correction = start >> 16;
    if (<u16>start === VLAN) {
      network += Ethernet.TAG_BYTES;
      start = load<u32>(data, Ethernet.TYPE + Ethernet.TAG_BYTES);
      correction = <u16>start ^ ALL_ONES;
    }
    const ip = data + network;
    const flags = frame.flags;
    let protocol: u32;
    let transport: u32;
    let family: u32;
    let surplus: u32;
    let stated: u32;
    if ((start & IPV4_MASK) === IPV4) {
      const lengthAndId = load<u32>(ip, Ipv4.LENGTH);
      const third = load<u32>(ip, Ipv4.FRAGMENT);
      if (third & FRAGMENT_BITS) return false;
      const addresses = <u64>load<u32>(ip, Ipv4.SOURCE) + load<u32>(ip, Ipv4.DESTINATION);
      const header = addresses + (start >> 16) + lengthAndId + third;
      if (flags & Checksums.IP) frame.ipChecksum = Sum.fold(header) ^ ALL_ONES;
      else if (!Sum.isAllOnes(header + load<u16>(ip, Ipv4.CHECKSUM))) return false;
      // A sound IPv4 header adds nothing to a sum, so the pseudo-header's addresses must be added again.
      surplus = Sum.narrow(addresses);
      protocol = third >> 24;
      transport = network + Ipv4.BYTES;
      family = Ptype.IPV4;
      stated = network + <u16>swap16(<u16>lengthAndId);
    } else {
      if ((start & IPV6_MASK) !== IPV6) return false;
      const middle = load<u32>(ip, Ipv6.LENGTH);
      // The addresses are in the sum already, and the eight bytes before them must come out.
      surplus = Sum.narrow(Sum.without(load<u32>(ip)) + Sum.without(middle));
      protocol = <u8>(middle >> 16);
      transport = network + Ipv6.BYTES;
      family = Ptype.IPV6;
      stated = transport + <u16>swap16(<u16>middle);
      if (transport + (protocol === IpProtocol.TCP ? Tcp.BYTES : Udp.BYTES) > stated) return false;
    }
    if (stated !== frame.length) return false;
    const datagram = stated - transport;
    if (protocol === IpProtocol.TCP) {
      frame.ptype = family + Transport.TCP;
    } else {
      const udp = data + transport;
      if (protocol !== IpProtocol.UDP) return false;
      if (<u16>swap16(load<u16>(udp, Udp.LENGTH)) !== datagram) return false;
      if (load<u16>(udp, Udp.CHECKSUM) === 0 && !(flags & Checksums.TRANSPORT)) return false;
      if (flags & FrameFlag.TUNNELS && inline.always(hasTunnelPort(udp))) return false;
      frame.ptype = family + Transport.UDP;
    }
    frame.status = RxStatus.L3L4P;
    frame.network = network;
    frame.transport = transport;
    frame.end = stated;
    frame.seed = surplus + correction + ((protocol + datagram) << 8);
    frame.protocol = protocol;
    return true;
  }
}
