// Offsets and numbers of the protocol headers.

export namespace Ethernet {
  export const SOURCE: u32 = 6;
  export const TYPE: u32 = 12;
  export const BYTES: u32 = 14;
  export const GROUP_BIT: u32 = 1;
  export const ADDRESS_MASK: u64 = 0xffff_ffff_ffff;
  export const TAG_BYTES: u32 = 4;
  export const MAX_TAGS: u32 = 2;
}

export namespace EtherType {
  export const IPV4: u32 = 0x0800;
  export const ARP: u32 = 0x0806;
  export const BRIDGING: u32 = 0x6558;
  export const VLAN: u32 = 0x8100;
  export const IPV6: u32 = 0x86dd;
  export const QINQ: u32 = 0x88a8;
  export const OLD_QINQ: u32 = 0x9100;
}

export namespace Ipv4 {
  export const TOS: u32 = 1;
  export const LENGTH: u32 = 2;
  export const ID: u32 = 4;
  export const FRAGMENT: u32 = 6;
  export const PROTOCOL: u32 = 9;
  export const CHECKSUM: u32 = 10;
  export const SOURCE: u32 = 12;
  export const DESTINATION: u32 = 16;
  export const BYTES: u32 = 20;
  export const ADDRESS_BYTES: u32 = 4;
  /** "More fragments" and the offset. "Don't fragment" is no part of it. */
  export const FRAGMENT_MASK: u32 = 0x3fff;
  export const MAX_LENGTH: u32 = 0xffff;
}

export namespace Ipv6 {
  export const LENGTH: u32 = 4;
  export const NEXT_HEADER: u32 = 6;
  export const SOURCE: u32 = 8;
  export const DESTINATION: u32 = 24;
  export const BYTES: u32 = 40;
  export const ADDRESS_BYTES: u32 = 16;
  export const EXTENSION_UNIT: u32 = 8;
  export const JUMBO_OPTION: u32 = 0xc2;
}

export namespace IpProtocol {
  export const HOP_BY_HOP: u32 = 0;
  export const ICMP: u32 = 1;
  export const TCP: u32 = 6;
  export const UDP: u32 = 17;
  export const ROUTING: u32 = 43;
  export const FRAGMENT: u32 = 44;
  export const GRE: u32 = 47;
  export const AUTHENTICATION: u32 = 51;
  export const ICMPV6: u32 = 58;
  export const DESTINATION_OPTIONS: u32 = 60;
  export const SCTP: u32 = 132;
}

export namespace Ports {
  export const DESTINATION: u32 = 2;
  export const BYTES: u32 = 4;
}

export namespace TunnelPort {
  export const VXLAN: u32 = 4789;
  export const GENEVE: u32 = 6081;
}

export namespace Tcp {
  export const SEQUENCE: u32 = 4;
  export const ACKNOWLEDGEMENT: u32 = 8;
  export const DATA_OFFSET: u32 = 12;
  export const FLAGS: u32 = 13;
  export const WINDOW: u32 = 14;
  export const CHECKSUM: u32 = 16;
  export const BYTES: u32 = 20;
  export const FIN: u32 = 0x01;
  export const SYN: u32 = 0x02;
  export const RST: u32 = 0x04;
  export const PSH: u32 = 0x08;
  export const URG: u32 = 0x20;
  export const CWR: u32 = 0x80;
}

export namespace Udp {
  export const LENGTH: u32 = 4;
  export const CHECKSUM: u32 = 6;
  export const BYTES: u32 = 8;
}

export namespace Sctp {
  export const CHECKSUM: u32 = 8;
  export const BYTES: u32 = 12;
}

/** WebAssembly has no byte swap, and this is half of what the built-in costs. The upper half of the result is junk. */
export function swap16(value: u32): u32 {
  return (value * 0x10001) >> 8;
}

export function loadBig16(address: usize): u32 {
  return swap16(load<u16>(address)) & 0xffff;
}

export function storeBig16(address: usize, value: u32): void {
  store<u16>(address, swap16(value & 0xffff));
}

export function loadBig32(address: usize): u32 {
  return bswap<u32>(load<u32>(address));
}

export function hasTunnelPort(udp: usize): bool {
  const port = inline.always(loadBig16(udp + Ports.DESTINATION));
  return port === TunnelPort.VXLAN || port === TunnelPort.GENEVE;
}

export function isTag(etherType: u32): bool {
  return etherType === EtherType.VLAN || etherType === EtherType.QINQ || etherType === EtherType.OLD_QINQ;
}

/** The length of an IPv6 extension header (RFC 8200, section 4). Authentication counts in words (RFC 4302, section 2.2). */
export function extensionBytes(header: usize, protocol: u32): u32 {
  const units = <u32>load<u8>(header, 1);
  return protocol === IpProtocol.AUTHENTICATION ? (units + 2) << 2 : (units + 1) * Ipv6.EXTENSION_UNIT;
}
