// The pseudo-header that TCP's, UDP's and ICMPv6's checksums cover. It names the two ends of the connection, which are
// not the addresses in the IP header while a packet is source-routed or its sender is away from home.
// A driver may be rewriting the bytes, so every walk stays below the transport header that the parser found.
import { Sum, sum } from "./checksum";
import { Frame } from "./frame";
import { extensionBytes, IpProtocol, Ipv4, Ipv6 } from "./headers";

/** RFC 791, section 3.1. */
namespace Ipv4Option {
  export const END: u32 = 0;
  export const NO_OPERATION: u32 = 1;
  export const LOOSE_ROUTE: u32 = 131;
  export const STRICT_ROUTE: u32 = 137;
  export const LENGTH: u32 = 1;
  export const POINTER: u32 = 2;
  /** The pointer counts from 1, and this is where the route starts. */
  export const FIRST_POINTER: u32 = 4;
}

/** RFC 8200, section 4.2. */
namespace Ipv6Option {
  export const FIRST: u32 = 2;
  export const PAD1: u32 = 0;
  export const HOME_ADDRESS: u32 = 0xc9;
  export const LENGTH: u32 = 1;
  export const DATA: u32 = 2;
}

/** RFC 8200, section 4.4. */
namespace Routing {
  export const TYPE: u32 = 2;
  export const SEGMENTS_LEFT: u32 = 3;
  /** In RPL, the low half of this byte says how many leading bytes the last address leaves out. */
  export const ELIDED: u32 = 4;
  /** In RPL, the high half of this byte says how many bytes of padding follow the last address. */
  export const PADDING: u32 = 5;
  export const ADDRESSES: u32 = 8;
  export const SOURCE_ROUTE: u32 = 0;
  export const MOBILE: u32 = 2;
  export const RPL: u32 = 3;
  export const SEGMENT_ROUTING: u32 = 4;
}

/** The last address of a source route that has hops left, or else the header's destination (RFC 1122, section 3.2.1.8). */
function finalIpv4Destination(frame: Frame): usize {
  const end = frame.l4;
  let option = frame.ip + Ipv4.BYTES;
  while (option + Ipv4Option.POINTER < end) {
    const type = <u32>load<u8>(option);
    const bytes: u32 = type === Ipv4Option.NO_OPERATION ? 1 : load<u8>(option, Ipv4Option.LENGTH);
    if (type === Ipv4Option.END || bytes === 0 || option + bytes > end) break;
    if (type === Ipv4Option.LOOSE_ROUTE || type === Ipv4Option.STRICT_ROUTE) {
      const pointer = <u32>load<u8>(option, Ipv4Option.POINTER);
      const hasHopsLeft = pointer >= Ipv4Option.FIRST_POINTER && pointer - 1 + Ipv4.ADDRESS_BYTES <= bytes;
      if (hasHopsLeft) return option + bytes - Ipv4.ADDRESS_BYTES;
    }
    option += bytes;
  }
  return frame.ip + Ipv4.DESTINATION;
}

/** The address in a Home Address option, which stands for the source (RFC 6275, section 11.3.1), or else `source`. */
function homeAddress(header: usize, bytes: u32, source: usize): usize {
  const end = header + bytes;
  let option = header + Ipv6Option.FIRST;
  while (option + Ipv6Option.DATA + Ipv6.ADDRESS_BYTES <= end) {
    const type = <u32>load<u8>(option);
    const length = <u32>load<u8>(option, Ipv6Option.LENGTH);
    if (type === Ipv6Option.HOME_ADDRESS && length === Ipv6.ADDRESS_BYTES) return option + Ipv6Option.DATA;
    option += type === Ipv6Option.PAD1 ? 1 : Ipv6Option.DATA + length;
  }
  return source;
}

/** The sum of the address where a routing header ends (RFC 8200, section 8.1), or else `known`. */
function finalIpv6Destination(frame: Frame, header: usize, bytes: u32, known: u64): u64 {
  if (load<u8>(header, Routing.SEGMENTS_LEFT) === 0) return known;
  const type = <u32>load<u8>(header, Routing.TYPE);
  // RPL takes the bytes that it leaves out from the header's destination (RFC 6554, section 3).
  const elided: u32 = type === Routing.RPL ? load<u8>(header, Routing.ELIDED) & 0xf : 0;
  const padding: u32 = type === Routing.RPL ? load<u8>(header, Routing.PADDING) >> 4 : 0;
  const stated = Ipv6.ADDRESS_BYTES - elided;
  if (bytes < Routing.ADDRESSES + stated + padding) return known;
  // A segment list is in reverse order (RFC 8754, section 2).
  if (type === Routing.SEGMENT_ROUTING) return sum(header + Routing.ADDRESSES, stated);
  if (type !== Routing.SOURCE_ROUTE && type !== Routing.MOBILE && type !== Routing.RPL) return known;
  const last = header + bytes - padding - stated;
  return Sum.placedAt(sum(last, stated), elided) + sum(frame.ip + Ipv6.DESTINATION, elided);
}

function ipv6AddressSum(frame: Frame): u64 {
  const end = frame.l4;
  let source = frame.ip + Ipv6.SOURCE;
  let destination = Sum.ofVectorAt(frame.ip + Ipv6.DESTINATION);
  let protocol = <u32>load<u8>(frame.ip, Ipv6.NEXT_HEADER);
  for (let header = frame.ip + Ipv6.BYTES; header + Ipv6.EXTENSION_UNIT <= end; ) {
    const bytes = extensionBytes(header, protocol);
    if (header + bytes > end) break;
    if (protocol === IpProtocol.DESTINATION_OPTIONS) source = homeAddress(header, bytes, source);
    else if (protocol === IpProtocol.ROUTING) destination = finalIpv6Destination(frame, header, bytes, destination);
    protocol = load<u8>(header);
    header += bytes;
  }
  return Sum.ofVectorAt(source) + destination;
}

/** Addresses and protocol, for a frame whose transport header has been found. The length is the caller's to add. */
export function pseudoHeaderSum(frame: Frame): u64 {
  const protocol = Sum.ofNumber(frame.protocol);
  if (frame.isIpv6) return protocol + ipv6AddressSum(frame);
  return protocol + <u64>load<u32>(frame.ip, Ipv4.SOURCE) + <u64>load<u32>(finalIpv4Destination(frame));
}
