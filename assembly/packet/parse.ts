// Finds a frame's headers. A driver may be rewriting the bytes, so each length is read once and checked before use.
import { Ptype, RxStatus, Transport } from "../generated/constants";
import { Frame } from "./frame";
import {
  Ethernet,
  EtherType,
  extensionBytes,
  IpProtocol,
  Ipv4,
  Ipv6,
  isTag,
  loadBig16,
  Ports,
  Sctp,
  Tcp,
  Udp,
} from "./headers";

const ICMP_BYTES: u32 = 4;

/** With `hasLengths` false the length fields are ignored, as they must be in a frame handed over for segmentation. */
export function parse(frame: Frame, hasLengths: bool): void {
  let offset = Ethernet.BYTES;
  let etherType: u32 = offset <= frame.length ? loadBig16(frame.data + Ethernet.TYPE) : 0;
  for (let tags: u32 = 0; tags < Ethernet.MAX_TAGS && isTag(etherType); tags++) {
    if (offset + Ethernet.TAG_BYTES > frame.length) break;
    offset += Ethernet.TAG_BYTES;
    etherType = loadBig16(frame.data + offset - sizeof<u16>());
  }
  parseNetwork(frame, offset, etherType, hasLengths);
}

export function parseNetwork(frame: Frame, offset: u32, etherType: u32, hasLengths: bool): void {
  frame.ptype = etherType === EtherType.ARP ? Ptype.ARP : Ptype.L2;
  frame.status = 0;
  frame.network = offset;
  frame.transport = 0;
  frame.end = 0;
  if (etherType === EtherType.IPV4 && offset + Ipv4.BYTES <= frame.length) parseIpv4(frame, hasLengths);
  else if (etherType === EtherType.IPV6 && offset + Ipv6.BYTES <= frame.length) parseIpv6(frame, hasLengths);
}

function parseIpv4(frame: Frame, hasLengths: bool): void {
  const first = <u32>load<u8>(frame.ip);
  const headerBytes = (first & 0xf) << 2;
  if (first >> 4 !== 4 || headerBytes < Ipv4.BYTES) return;
  frame.ptype = Ptype.IPV4;
  if (frame.network + headerBytes > frame.length) return;
  frame.transport = frame.network + headerBytes;
  if (loadBig16(frame.ip + Ipv4.FRAGMENT) & Ipv4.FRAGMENT_MASK) {
    frame.ptype = Ptype.IPV4 + Transport.FRAGMENT;
    return;
  }
  // A sending host leaves the length zero when the card is to segment.
  const length = hasLengths ? loadBig16(frame.ip + Ipv4.LENGTH) : 0;
  parseTransport(frame, load<u8>(frame.ip, Ipv4.PROTOCOL), length ? frame.network + length : frame.length, hasLengths);
}

function isExtension(protocol: u32): bool {
  return (
    protocol === IpProtocol.HOP_BY_HOP ||
    protocol === IpProtocol.ROUTING ||
    protocol === IpProtocol.DESTINATION_OPTIONS ||
    protocol === IpProtocol.AUTHENTICATION
  );
}

function parseIpv6(frame: Frame, hasLengths: bool): void {
  if (load<u8>(frame.ip) >> 4 !== 6) return;
  frame.ptype = Ptype.IPV6;
  let offset = frame.network + Ipv6.BYTES;
  const length = hasLengths ? loadBig16(frame.ip + Ipv6.LENGTH) : 0;
  const end = length ? offset + length : frame.length;
  const readable = min(end, frame.length);
  let protocol = <u32>load<u8>(frame.ip, Ipv6.NEXT_HEADER);
  while (isExtension(protocol)) {
    if (offset + Ipv6.EXTENSION_UNIT > readable) return;
    const bytes = extensionBytes(frame.data + offset, protocol);
    if (offset + bytes > readable) return;
    if (protocol === IpProtocol.ROUTING || protocol === IpProtocol.DESTINATION_OPTIONS) {
      frame.status = RxStatus.IPV6EXADD;
    }
    protocol = load<u8>(frame.data + offset);
    offset += bytes;
  }
  frame.transport = offset;
  if (protocol === IpProtocol.FRAGMENT) frame.ptype = Ptype.IPV6 + Transport.FRAGMENT;
  else parseTransport(frame, protocol, end, hasLengths);
}

function parseTransport(frame: Frame, protocol: u32, datagramEnd: u32, hasLengths: bool): void {
  let end = datagramEnd;
  if (frame.transport + Ports.BYTES > min(end, frame.length)) return;
  let headerBytes: u32 = 0;
  if (protocol === IpProtocol.TCP) {
    frame.ptype += Transport.TCP;
    headerBytes = Tcp.BYTES;
  } else if (protocol === IpProtocol.UDP) {
    frame.ptype += Transport.UDP;
    headerBytes = Udp.BYTES;
    if (hasLengths && frame.transport + Udp.BYTES <= frame.length) {
      const udpEnd = frame.transport + loadBig16(frame.l4 + Udp.LENGTH);
      if (udpEnd > end) return;
      end = udpEnd;
    }
  } else if (protocol === IpProtocol.SCTP) {
    frame.ptype += Transport.SCTP;
    headerBytes = Sctp.BYTES;
  } else if (protocol === (frame.isIpv6 ? IpProtocol.ICMPV6 : IpProtocol.ICMP)) {
    frame.ptype += Transport.ICMP;
    headerBytes = ICMP_BYTES;
  }
  frame.protocol = protocol;
  if (end <= frame.length && frame.transport + headerBytes <= end) frame.end = end;
}
