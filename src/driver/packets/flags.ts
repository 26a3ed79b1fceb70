/** The flags of a received packet, and the tables by which the data path finds them. */
import { RxField, RxStatus } from "../../abi/descriptors.js";
import { FrameStatus } from "../../abi/packet-types.js";
import { FlagWord, Layer } from "../../abi/records/driver.js";
import type { PacketTypes } from "../control/negotiate.js";
import { describeInnermost, describeOutermost, type PacketHeaders, type Shape, shapeOf } from "./metadata.js";

/** The bits of `Burst.flags`. A checksum that is absent, or was not checked, is neither good nor bad. */
export const RxFlag = {
  /** The outermost IP header is IPv4's. */
  IPV4: 0x1,
  /** The outermost IP header is IPv6's. */
  IPV6: 0x2,
  /** TCP follows the outermost IP header. A fragment has none of the four transport flags. */
  TCP: 0x4,
  /** UDP follows the outermost IP header. */
  UDP: 0x8,
  /** SCTP follows the outermost IP header. */
  SCTP: 0x10,
  /** ICMP follows IPv4, or ICMPv6 follows IPv6. */
  ICMP: 0x20,
  /** The destination MAC address is a group address other than broadcast. */
  MULTICAST: 0x40,
  /** The destination MAC address is the broadcast address. */
  BROADCAST: 0x80,
  /** An IP fragment, the first one included. */
  FRAGMENT: 0x100,
  /** With the `tunnels` option: VXLAN, Geneve or GRE. */
  TUNNEL: 0x200,
  /** An outer VLAN tag was stripped, and `metadata` has it. */
  OUTER_VLAN_STRIPPED: 0x800,
  /** `rssHash` has a hash. */
  RSS_HASH: 0x1000,
  /** A VLAN tag was stripped, and `metadata` has it. */
  VLAN_STRIPPED: 0x2000,
  /** The outermost IPv4 header's checksum is right. */
  IP_CHECKSUM_GOOD: 0x4000,
  /** The outermost IPv4 header's checksum is wrong. */
  IP_CHECKSUM_BAD: 0x8000,
  /** The outermost TCP, UDP or SCTP checksum is right. */
  L4_CHECKSUM_GOOD: 0x1_0000,
  /** The outermost TCP, UDP or SCTP checksum is wrong. */
  L4_CHECKSUM_BAD: 0x2_0000,
  /** The IPv4 checksum inside a tunnel is right. */
  INNER_IP_CHECKSUM_GOOD: 0x4_0000,
  /** The IPv4 checksum inside a tunnel is wrong. */
  INNER_IP_CHECKSUM_BAD: 0x8_0000,
  /** The TCP, UDP or SCTP checksum inside a tunnel is right. */
  INNER_L4_CHECKSUM_GOOD: 0x10_0000,
  /** The TCP, UDP or SCTP checksum inside a tunnel is wrong. */
  INNER_L4_CHECKSUM_BAD: 0x20_0000,
  /** `timestamp` has a time. */
  TIMESTAMP: 0x100_0000,
  /** The device merged several TCP segments into this packet. */
  COALESCED: 0x400_0000,
} as const;

const ERRORS = RxStatus.XSUM_IPE | RxStatus.XSUM_L4E | RxStatus.XSUM_EIPE | RxStatus.XSUM_EUDPE;
const TRANSPORTS = { tcp: RxFlag.TCP, udp: RxFlag.UDP, sctp: RxFlag.SCTP, icmp: RxFlag.ICMP, icmpv6: RxFlag.ICMP };
const PROTOCOLS = RxFlag.IPV4 | RxFlag.IPV6 | RxFlag.TCP | RxFlag.UDP | RxFlag.SCTP | RxFlag.ICMP | RxFlag.FRAGMENT;
const INNER_SHIFT = Math.log2(RxFlag.INNER_IP_CHECKSUM_GOOD / RxFlag.IP_CHECKSUM_GOOD);

function checksumFlags({ ipChecksum, l4Checksum }: PacketHeaders): number {
  const ip = { good: RxFlag.IP_CHECKSUM_GOOD, bad: RxFlag.IP_CHECKSUM_BAD, none: 0 };
  const l4 = { good: RxFlag.L4_CHECKSUM_GOOD, bad: RxFlag.L4_CHECKSUM_BAD, none: 0 };
  return ip[ipChecksum] | l4[l4Checksum];
}

function verdictFlags(shape: Shape, status: number): number {
  const inner = shape.tunnel ? RxFlag.TUNNEL | (checksumFlags(describeInnermost(shape, status)) << INNER_SHIFT) : 0;
  return checksumFlags(describeOutermost(shape, status)) | inner;
}

/** What a status says of a packet that has every checksum. A packet type's flags then mask out those that it lacks. */
export const VERDICT_FLAGS = Int32Array.from({ length: FlagWord.VERDICTS }, (_, index) => {
  const outer = { l3: "ipv4", l4: "udp", fragment: false } as const;
  const tunnel = index & FlagWord.IN_TUNNEL ? ({ ...outer, kind: "vxlan" } as const) : undefined;
  const absent = index & FlagWord.WITHOUT_UDP_CHECKSUM ? FrameStatus.NO_UDP_CHECKSUM : 0;
  return FlagWord.KNOWN | PROTOCOLS | verdictFlags({ outer, tunnel }, (index & (RxStatus.L3L4P | ERRORS)) | absent);
});

/** For each packet type: its protocols' flags, and every verdict that it can get. */
export function flagsOfTypes(types: PacketTypes): Int32Array {
  const table = new Int32Array(RxField.PTYPE_M + 1).fill(FlagWord.KNOWN);
  for (const [type, protocols] of Object.entries(types)) {
    const shape = shapeOf(protocols);
    const { l3, l4, fragment } = shape.outer;
    const network = l3 === null ? 0 : l3 === "ipv4" ? RxFlag.IPV4 : RxFlag.IPV6;
    const transport = fragment ? RxFlag.FRAGMENT : l4 === null ? 0 : TRANSPORTS[l4];
    const verdicts = verdictFlags(shape, RxStatus.L3L4P) | verdictFlags(shape, ERRORS);
    table[Number(type)] = FlagWord.KNOWN | network | transport | verdicts;
  }
  return table;
}

/** Bits of Layer for a packet type with these flags. */
export function layersOf(flags: number): number {
  const ip = flags & RxFlag.IPV4 ? Layer.IPV4 : flags & RxFlag.IPV6 ? Layer.IPV6 : 0;
  return ip | (flags & (RxFlag.TCP | RxFlag.UDP | RxFlag.SCTP | RxFlag.ICMP) ? Layer.TRANSPORT : 0);
}
