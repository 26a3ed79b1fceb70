// Turns the scanner's frame into Ethernet where it lies. A new header may overwrite the record's own, which has been read.
import { Limit, LinkType } from "../generated/constants";
import { Ethernet, EtherType, loadBig16, storeBig16 } from "../packet/headers";
import { CaptureScanner } from "./scanner";

const MAC_BYTES: u32 = 6;
/** 02:00:00:00:00:02 and 02:00:00:00:00:01 as loaded: locally administered, for links that have no addresses. */
const MADE_UP_DESTINATION: u64 = 0x0200_0000_0002;
const MADE_UP_SOURCE: u64 = 0x0100_0000_0002;
/** A lower number in the type field is an IEEE 802.3 length. */
const LOWEST_ETHER_TYPE: u32 = 0x0600;
const MPLS: u32 = 0x8847;
const MPLS_MULTICAST: u32 = 0x8848;

namespace Framing {
  export const NONE: u32 = 0;
  export const ETHERNET: u32 = 1;
  export const RAW_IP: u32 = 2;
  export const LOOPBACK: u32 = 3;
  export const COOKED: u32 = 4;
  export const POINT_TO_POINT: u32 = 5;
  export const PPI: u32 = 6;
}

/** `PACKET_TYPE` and `ADDRESS_LENGTH` are the offsets of the fields' low bytes. */
namespace Sll {
  export const PACKET_TYPE: u32 = 1;
  export const HARDWARE: u32 = 2;
  export const ADDRESS_LENGTH: u32 = 5;
  export const PROTOCOL: u32 = 14;
  export const BYTES: u32 = 16;
  export const PACKET_BROADCAST: u32 = 1;
  export const ARPHRD_ETHER: u32 = 1;
}

namespace Sll2 {
  export const PROTOCOL: u32 = 0;
  export const HARDWARE: u32 = 8;
  export const PACKET_TYPE: u32 = 10;
  export const ADDRESS_LENGTH: u32 = 11;
  export const BYTES: u32 = 20;
}

/** RFC 1661 and RFC 1662; bridging is RFC 3518, section 4.2. */
namespace Ppp {
  export const ALL_STATIONS: u32 = 0xff;
  export const FRAMING_BYTES: u32 = 2;
  export const IPV4: u32 = 0x21;
  export const BRIDGING: u32 = 0x31;
  export const IPV6: u32 = 0x57;
  export const MPLS: u32 = 0x281;
  export const MPLS_MULTICAST: u32 = 0x283;
  export const BRIDGING_BYTES: u32 = 2;
  export const BRIDGED_HAS_FCS: u32 = 0x80;
  export const BRIDGED_PADS: u32 = 0x0f;
  export const BRIDGED_ETHERNET: u32 = 1;
  /** RFC 2516, section 4. A session's frames have the code 0. */
  export const PPPOE_CODE: u32 = 1;
  export const PPPOE_BYTES: u32 = 6;
}

/** RFC 1547, section 4.3.1. */
namespace CiscoHdlc {
  export const UNICAST: u32 = 0x0f;
  export const BROADCAST: u32 = 0x8f;
  export const TYPE: u32 = 2;
  export const BYTES: u32 = 4;
}

/** The Per-Packet Information header, which is little-endian in any file. */
namespace Ppi {
  export const FLAGS: u32 = 1;
  export const LENGTH: u32 = 2;
  export const LINK_TYPE: u32 = 4;
  export const BYTES: u32 = 8;
  export const FIELDS_ARE_ALIGNED: u32 = 1;
  export const FIELD_LENGTH: u32 = 2;
  export const FIELD_BYTES: u32 = 4;
  export const ETHERNET_FIELD: u32 = 9;
  export const HAS_FCS: u32 = 1;
}

function framingOf(linkType: u32): u32 {
  switch (linkType) {
    case LinkType.ETHERNET:
      return Framing.ETHERNET;
    case LinkType.RAW:
    case LinkType.OLD_RAW:
    case LinkType.OPENBSD_RAW:
    case LinkType.IPV4:
    case LinkType.IPV6:
      return Framing.RAW_IP;
    case LinkType.BSD_LOOPBACK:
    case LinkType.OPENBSD_LOOPBACK:
      return Framing.LOOPBACK;
    case LinkType.LINUX_SLL:
    case LinkType.LINUX_SLL2:
      return Framing.COOKED;
    case LinkType.PPP:
    case LinkType.PPP_HDLC:
    case LinkType.PPPOE:
    case LinkType.PPP_PPPD:
    case LinkType.PPP_WITH_DIRECTION:
    case LinkType.CISCO_HDLC:
    case LinkType.NETBSD_HDLC:
    case LinkType.CISCO_HDLC_WITH_DIRECTION:
      return Framing.POINT_TO_POINT;
    case LinkType.PPI:
      return Framing.PPI;
    default:
      return Framing.NONE;
  }
}

export function canBecomeEthernet(linkType: u32): bool {
  return framingOf(linkType) !== Framing.NONE;
}

function addHeader(frame: CaptureScanner, type: u32, destination: u64, source: u64): bool {
  frame.data -= Ethernet.BYTES;
  frame.length += Ethernet.BYTES;
  // Each store's last two bytes are overwritten by the next.
  store<u64>(frame.data, destination);
  store<u64>(frame.data + Ethernet.SOURCE, source);
  storeBig16(frame.data + Ethernet.TYPE, type);
  // The link's own check sequence says nothing of this frame.
  frame.fcsBytes = 0;
  return true;
}

function addMadeUpHeader(frame: CaptureScanner, type: u32): bool {
  return addHeader(frame, type, MADE_UP_DESTINATION, MADE_UP_SOURCE);
}

function fromRawIp(frame: CaptureScanner): bool {
  const version = frame.length > 0 ? <u32>load<u8>(frame.data) >> 4 : 0;
  if (version === 4) return addMadeUpHeader(frame, EtherType.IPV4);
  return version === 6 && addMadeUpHeader(frame, EtherType.IPV6);
}

const AF_INET: u32 = 2;
/** A bit for AF_INET6 as each of Linux, Windows, NetBSD, FreeBSD and macOS numbers it. */
const AF_INET6_BITS: u32 = (1 << 10) | (1 << 23) | (1 << 24) | (1 << 28) | (1 << 30);

function fromLoopback(frame: CaptureScanner): bool {
  const header = frame.data;
  if (!frame.strip(sizeof<u32>())) return false;
  // The family is a word in the byte order of the capturing host, which need not be the file's.
  const family = load<u8>(header) !== 0 ? <u32>load<u8>(header) : <u32>load<u8>(header, 3);
  if (family === AF_INET) return addMadeUpHeader(frame, EtherType.IPV4);
  return family < 32 && (AF_INET6_BITS & (1 << family)) !== 0 && addMadeUpHeader(frame, EtherType.IPV6);
}

function fromCooked(frame: CaptureScanner, isSecond: bool): bool {
  const header = frame.data;
  if (!frame.strip(isSecond ? Sll2.BYTES : Sll.BYTES)) return false;
  let type = loadBig16(header + (isSecond ? Sll2.PROTOCOL : Sll.PROTOCOL));
  if (type < LOWEST_ETHER_TYPE) {
    // On Ethernet a low number stands for 802.3 framing, with a length for a type. Elsewhere it is netlink, CAN etc.
    const hardware = loadBig16(header + (isSecond ? Sll2.HARDWARE : Sll.HARDWARE));
    if (hardware !== Sll.ARPHRD_ETHER || frame.length >= LOWEST_ETHER_TYPE) return false;
    type = frame.length;
  }
  const isBroadcast = <u32>load<u8>(header + (isSecond ? Sll2.PACKET_TYPE : Sll.PACKET_TYPE)) === Sll.PACKET_BROADCAST;
  const addressLength = header + (isSecond ? Sll2.ADDRESS_LENGTH : Sll.ADDRESS_LENGTH);
  const source = <u32>load<u8>(addressLength) === MAC_BYTES ? load<u64>(addressLength, 1) : MADE_UP_SOURCE;
  return addHeader(frame, type, isBroadcast ? Ethernet.ADDRESS_MASK : MADE_UP_DESTINATION, source);
}

/** Takes an FCS off the end, as far as it was captured. */
export function dropFcs(frame: CaptureScanner, missing: u32): void {
  if (frame.fcsBytes > missing) frame.length -= min(frame.fcsBytes - missing, frame.length);
}

function fromBridgedPpp(frame: CaptureScanner, missing: u32): bool {
  const header = frame.data;
  if (!frame.strip(Ppp.BRIDGING_BYTES) || <u32>load<u8>(header, 1) !== Ppp.BRIDGED_ETHERNET) return false;
  const flags = <u32>load<u8>(header);
  frame.fcsBytes = flags & Ppp.BRIDGED_PADS;
  dropFcs(frame, missing);
  frame.fcsBytes = flags & Ppp.BRIDGED_HAS_FCS ? Limit.FCS_BYTES : 0;
  dropFcs(frame, missing);
  return true;
}

function fromPpp(frame: CaptureScanner, missing: u32): bool {
  const start = frame.data;
  if (!frame.strip(1)) return false;
  let protocol = <u32>load<u8>(start);
  // A protocol number's last byte is odd, so a leading zero may be left out (RFC 1661, section 6.5).
  if ((protocol & 1) === 0) {
    if (!frame.strip(1)) return false;
    protocol = loadBig16(start);
  }
  if (protocol === Ppp.IPV4) return addMadeUpHeader(frame, EtherType.IPV4);
  if (protocol === Ppp.IPV6) return addMadeUpHeader(frame, EtherType.IPV6);
  if (protocol === Ppp.MPLS) return addMadeUpHeader(frame, MPLS);
  if (protocol === Ppp.MPLS_MULTICAST) return addMadeUpHeader(frame, MPLS_MULTICAST);
  return protocol === Ppp.BRIDGING && fromBridgedPpp(frame, missing);
}

function fromCiscoHdlc(frame: CaptureScanner): bool {
  const header = frame.data;
  if (!frame.strip(CiscoHdlc.BYTES)) return false;
  const type = loadBig16(header + CiscoHdlc.TYPE);
  if (type === EtherType.BRIDGING) {
    frame.fcsBytes = 0;
    return true;
  }
  // The link's own protocols, such as its keepalives, have numbers that mean something else on Ethernet.
  const isRouted = type === EtherType.IPV4 || type === EtherType.IPV6 || type === MPLS || type === MPLS_MULTICAST;
  return isRouted && addMadeUpHeader(frame, type);
}

function fromPointToPoint(frame: CaptureScanner, linkType: u32, missing: u32): bool {
  const header = frame.data;
  if (linkType === LinkType.PPPOE) {
    return frame.strip(Ppp.PPPOE_BYTES) && load<u8>(header, Ppp.PPPOE_CODE) === 0 && fromPpp(frame, missing);
  }
  // pppd writes the direction in place of the address.
  if (linkType === LinkType.PPP_PPPD) return frame.strip(Ppp.FRAMING_BYTES) && fromPpp(frame, missing);
  const hasDirection = linkType === LinkType.PPP_WITH_DIRECTION || linkType === LinkType.CISCO_HDLC_WITH_DIRECTION;
  if ((hasDirection && !frame.strip(1)) || frame.length === 0) return false;
  const isPpp = linkType === LinkType.PPP || linkType === LinkType.PPP_HDLC || linkType === LinkType.PPP_WITH_DIRECTION;
  const address = <u32>load<u8>(frame.data);
  if (!isPpp || address === CiscoHdlc.UNICAST || address === CiscoHdlc.BROADCAST) return fromCiscoHdlc(frame);
  // The address and control bytes may be left out too (RFC 1661, section 6.6).
  return (address !== Ppp.ALL_STATIONS || frame.strip(Ppp.FRAMING_BYTES)) && fromPpp(frame, missing);
}

function ppiDeclaresFcs(header: usize, length: u32): bool {
  const padding: u32 = load<u8>(header, Ppi.FLAGS) & Ppi.FIELDS_ARE_ALIGNED ? 3 : 0;
  for (let at = Ppi.BYTES; at + Ppi.FIELD_BYTES + sizeof<u32>() <= length; ) {
    const field = header + at;
    if (<u32>load<u16>(field) === Ppi.ETHERNET_FIELD) return (load<u32>(field + Ppi.FIELD_BYTES) & Ppi.HAS_FCS) !== 0;
    at = (at + Ppi.FIELD_BYTES + <u32>load<u16>(field, Ppi.FIELD_LENGTH) + padding) & ~padding;
  }
  return false;
}

function fromPpi(frame: CaptureScanner, missing: u32): bool {
  const header = frame.data;
  if (frame.length < Ppi.BYTES) return false;
  const length = <u32>load<u16>(header, Ppi.LENGTH);
  const inner = load<u32>(header, Ppi.LINK_TYPE);
  frame.innerLinkType = inner;
  if (length < Ppi.BYTES || inner === LinkType.PPI || !frame.strip(length)) return false;
  if (frame.fcsBytes === 0 && ppiDeclaresFcs(header, length)) {
    frame.fcsBytes = Limit.FCS_BYTES;
    dropFcs(frame, missing);
  }
  return toEthernet(frame, inner, missing);
}

/** False, with the bytes unchanged, if the frame cannot become Ethernet. `missing` bytes of its end were not captured. */
export function toEthernet(frame: CaptureScanner, linkType: u32, missing: u32): bool {
  switch (framingOf(linkType)) {
    case Framing.ETHERNET:
      return true;
    case Framing.RAW_IP:
      return fromRawIp(frame);
    case Framing.LOOPBACK:
      return fromLoopback(frame);
    case Framing.COOKED:
      return fromCooked(frame, linkType === LinkType.LINUX_SLL2);
    case Framing.POINT_TO_POINT:
      return fromPointToPoint(frame, linkType, missing);
    case Framing.PPI:
      return fromPpi(frame, missing);
    default:
      return false;
  }
}
