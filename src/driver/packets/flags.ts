/** A received packet's Rx descriptor as one word of flags. */
import { FlexRx, RxCompletion, RxField, RxStatus } from "../../abi/descriptors.js";
import { Cast, FrameStatus } from "../../abi/packet-types.js";
import { Layer } from "../../abi/records/driver.js";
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

export const PACKET_TYPES = RxField.PTYPE_M + 1;

const BYTE_BITS = 8;
const WORD_BYTES = 4;

/** A field's bits as they lie in the 32-bit word that holds the field. */
function inWord(field: keyof typeof RxCompletion.offsets, bits: number): number {
  return bits << (BYTE_BITS * (RxCompletion.offsets[field] % WORD_BYTES));
}

// The flags that need no lookup are numbered as the descriptor's first three words have them, so a mask picks them out.
const CAST_BITS = (Cast.MULTICAST | Cast.BROADCAST) << RxField.UMBCAST_S;
const FIRST_WORD_FLAGS = CAST_BITS | RxStatus.RSS_VALID | RxStatus.L2TAG1P;
const SECOND_WORD_FLAGS = inWord("headerWord", RxField.RSC_M);
const THIRD_WORD_FLAGS = inWord("status1", RxField.STATUS1_L2TAG2P_M) | inWord("timeFlags", FlexRx.TSTAMP_VALID);
const TYPE_SHIFT = BYTE_BITS * RxCompletion.offsets.ptypeWord;
const TYPE_MASK = RxField.PTYPE_M;

const ERRORS = RxStatus.XSUM_IPE | RxStatus.XSUM_L4E | RxStatus.XSUM_EIPE | RxStatus.XSUM_EUDPE;
/** The index into VERDICTS: the checksum bits of the status byte, and two more where that byte has others. */
const CHECKSUM_BITS = RxStatus.L3L4P | ERRORS;
const NO_UDP_CHECKSUM = FrameStatus.NO_UDP_CHECKSUM;
const WITHOUT_UDP_CHECKSUM = 1;
const IN_TUNNEL = 2;
const TUNNEL = RxFlag.TUNNEL;
const NO_UDP_SHIFT = Math.log2(NO_UDP_CHECKSUM / WITHOUT_UDP_CHECKSUM);
const TUNNEL_SHIFT = Math.log2(TUNNEL / IN_TUNNEL);

const TRANSPORTS = { tcp: RxFlag.TCP, udp: RxFlag.UDP, sctp: RxFlag.SCTP, icmp: RxFlag.ICMP, icmpv6: RxFlag.ICMP };
const PROTOCOLS = RxFlag.IPV4 | RxFlag.IPV6 | RxFlag.TCP | RxFlag.UDP | RxFlag.SCTP | RxFlag.ICMP | RxFlag.FRAGMENT;
const INNER_SHIFT = Math.log2(RxFlag.INNER_IP_CHECKSUM_GOOD / RxFlag.IP_CHECKSUM_GOOD);

function checksumFlags({ ipChecksum, l4Checksum }: PacketHeaders): number {
  const ip = { good: RxFlag.IP_CHECKSUM_GOOD, bad: RxFlag.IP_CHECKSUM_BAD, none: 0 };
  const l4 = { good: RxFlag.L4_CHECKSUM_GOOD, bad: RxFlag.L4_CHECKSUM_BAD, none: 0 };
  return ip[ipChecksum] | l4[l4Checksum];
}

function verdictFlags(shape: Shape, status: number): number {
  const inner = shape.tunnel ? TUNNEL | (checksumFlags(describeInnermost(shape, status)) << INNER_SHIFT) : 0;
  return checksumFlags(describeOutermost(shape, status)) | inner;
}

/** What a status says of a packet that has every checksum. A packet type's flags then mask out those that it lacks. */
const VERDICTS = Int32Array.from({ length: CHECKSUM_BITS + IN_TUNNEL + WITHOUT_UDP_CHECKSUM + 1 }, (_, index) => {
  const outer = { l3: "ipv4", l4: "udp", fragment: false } as const;
  const tunnel = index & IN_TUNNEL ? ({ ...outer, kind: "vxlan" } as const) : undefined;
  const status = (index & CHECKSUM_BITS) | (index & WITHOUT_UDP_CHECKSUM ? NO_UDP_CHECKSUM : 0);
  return PROTOCOLS | verdictFlags({ outer, tunnel }, status);
});

/** For each packet type: its protocols' flags, and every verdict that it can get. */
export function fillTypeFlags(table: Int32Array, types: PacketTypes): void {
  table.fill(0);
  for (const [type, protocols] of Object.entries(types)) {
    const shape = shapeOf(protocols);
    const { l3, l4, fragment } = shape.outer;
    const network = l3 === null ? 0 : l3 === "ipv4" ? RxFlag.IPV4 : RxFlag.IPV6;
    const transport = fragment ? RxFlag.FRAGMENT : l4 === null ? 0 : TRANSPORTS[l4];
    table[Number(type)] = network | transport | verdictFlags(shape, RxStatus.L3L4P) | verdictFlags(shape, ERRORS);
  }
}

/** Bits of Layer for a packet type with these flags. */
export function layersOf(flags: number): number {
  const ip = flags & RxFlag.IPV4 ? Layer.IPV4 : flags & RxFlag.IPV6 ? Layer.IPV6 : 0;
  return ip | (flags & (RxFlag.TCP | RxFlag.UDP | RxFlag.SCTP | RxFlag.ICMP) ? Layer.TRANSPORT : 0);
}

/** The descriptor starts at `words[at]`. It runs for each packet, so it has no branch. */
export function decodeFlags(words: Int32Array, at: number, typeFlags: Int32Array): number {
  const first = words[at] as number;
  const second = words[(at + 1) | 0] as number;
  const third = words[(at + 2) | 0] as number;
  const type = typeFlags[(first >> TYPE_SHIFT) & TYPE_MASK] as number;
  const index =
    (third & CHECKSUM_BITS) | ((third >> NO_UDP_SHIFT) & WITHOUT_UDP_CHECKSUM) | ((type >> TUNNEL_SHIFT) & IN_TUNNEL);
  const direct = (first & FIRST_WORD_FLAGS) | (second & SECOND_WORD_FLAGS) | (third & THIRD_WORD_FLAGS);
  return direct | (type & (VERDICTS[index] as number));
}
