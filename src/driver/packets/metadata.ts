/** Reads a received packet's Rx descriptor. */
import { FlexRx, type RxCompletion, RxField, RxStatus } from "../../abi/descriptors.js";
import type { View } from "../../abi/layout.js";
import { Cast, FrameStatus } from "../../abi/packet-types.js";
import { Protocol } from "../../abi/virtchnl-constants.js";
import type { PacketTypes } from "../control/negotiate.js";

/** "none": the packet has no such checksum, or it was not checked. */
export type ChecksumVerdict = "good" | "bad" | "none";

/** The IP and transport headers of a packet, and the device's verdicts on their checksums. */
export interface PacketHeaders {
  /** Null unless an IP header follows the Ethernet header and up to two VLAN tags. */
  l3: "ipv4" | "ipv6" | null;
  /** Null for every fragment. */
  l4: "tcp" | "udp" | "sctp" | "icmp" | "icmpv6" | null;
  /** Whether it is an IP fragment, the first one included. */
  fragment: boolean;
  /** For IPv4. */
  ipChecksum: ChecksumVerdict;
  /** For TCP, UDP and SCTP. */
  l4Checksum: ChecksumVerdict;
}

/** What the device said of a packet. The headers are the outermost ones. */
export interface RxMetadata extends PacketHeaders {
  /** The device's number for this stack of headers. */
  packetType: number;
  /** The kind of its destination MAC address. */
  cast: "unicast" | "multicast" | "broadcast";
  /** Null for a packet that was not hashed. */
  rssHash: number | null;
  /** With the `tunnels` option: the tunnel, and the packet inside it. */
  tunnel: (PacketHeaders & { kind: "vxlan" | "geneve" | "gre" }) | null;
  /** With `headerSplit`: the bytes that went to the header buffer. */
  headerBytes: number;
  /** With `headerSplit`: whether the headers were too long for their buffer. */
  headerOverflow: boolean;
  /** If segments were coalesced: the payload bytes of the first. */
  segmentBytes: number | null;
  /** With `rawChecksum`: the Internet checksum of the frame from byte 14 on. */
  rawChecksum: number | null;
  /** With `timestamps`: the low 32 bits of the clock, in nanoseconds. `Burst.timestamp` has them all. */
  timestamp: number | null;
  /** The TCI of the tag that was stripped, or of the inner one of two. */
  vlan: number | null;
  /** The TCI of the outer tag, if that was stripped. */
  outerVlan: number | null;
}

const NETWORKS: Record<number, PacketHeaders["l3"]> = { [Protocol.IPV4]: "ipv4", [Protocol.IPV6]: "ipv6" };
const TRANSPORTS: Record<number, PacketHeaders["l4"]> = {
  [Protocol.TCP]: "tcp",
  [Protocol.UDP]: "udp",
  [Protocol.SCTP]: "sctp",
  [Protocol.ICMP]: "icmp",
  [Protocol.ICMPV6]: "icmpv6",
};
const TUNNELS: Record<number, "vxlan" | "geneve" | "gre"> = {
  [Protocol.VXLAN]: "vxlan",
  [Protocol.GENEVE]: "geneve",
  [Protocol.GRE]: "gre",
};
const NO_UDP_CHECKSUM = FrameStatus.NO_UDP_CHECKSUM;

type Layers = Pick<PacketHeaders, "l3" | "l4" | "fragment">;

/** What a packet type says. */
export interface Shape {
  readonly outer: Layers;
  readonly tunnel: (Layers & { kind: "vxlan" | "geneve" | "gre" }) | undefined;
}

const NO_PROTOCOLS: readonly number[] = [];
const shapes = new WeakMap<readonly number[], Shape>();

function layersOf(protocols: readonly number[]): Layers {
  return {
    l3: protocols.map((id) => NETWORKS[id]).find(Boolean) ?? null,
    l4: protocols.map((id) => TRANSPORTS[id]).find(Boolean) ?? null,
    fragment: protocols.includes(Protocol.IPV4_FRAG) || protocols.includes(Protocol.IPV6_FRAG),
  };
}

function learnShape(protocols: readonly number[]): Shape {
  const split = protocols.findIndex((id) => id in TUNNELS);
  const kind = TUNNELS[protocols[split] ?? Protocol.PAY];
  const tunnel = kind && { kind, ...layersOf(protocols.slice(split + 1)) };
  const shape = { outer: layersOf(kind ? protocols.slice(0, split) : protocols), tunnel };
  shapes.set(protocols, shape);
  return shape;
}

function describe({ l3, l4, fragment }: Layers, status: number, ipError: number, l4Error: number): PacketHeaders {
  const unfaulted = status & RxStatus.L3L4P ? "good" : "none";
  const ipVerdict = status & ipError ? "bad" : unfaulted;
  const l4Verdict = status & l4Error ? "bad" : status & NO_UDP_CHECKSUM ? "none" : unfaulted;
  const l4Checksum = l4 === "tcp" || l4 === "udp" || l4 === "sctp" ? l4Verdict : "none";
  return { l3, l4, fragment, ipChecksum: l3 === "ipv4" ? ipVerdict : "none", l4Checksum };
}

/** The shape of a packet type that has these protocol ids. */
export function shapeOf(protocols: readonly number[] = NO_PROTOCOLS): Shape {
  return shapes.get(protocols) ?? learnShape(protocols);
}

/** The verdicts on a tunnel's inner packet, or on a packet that is in no tunnel. */
export function describeInnermost({ outer, tunnel }: Shape, status: number): PacketHeaders {
  return describe(tunnel ?? outer, status, RxStatus.XSUM_IPE, RxStatus.XSUM_L4E);
}

export function describeOutermost(shape: Shape, status: number): PacketHeaders {
  if (!shape.tunnel) return describeInnermost(shape, status);
  return describe(shape.outer, status & ~NO_UDP_CHECKSUM, RxStatus.XSUM_EIPE, RxStatus.XSUM_EUDPE);
}

function hashOf({ hash1, hash2, hash3 }: View<typeof RxCompletion>): number {
  return (hash1 | (hash2 << 16) | (hash3 << 24)) >>> 0;
}

export function decodeMetadata(completion: View<typeof RxCompletion>, types: PacketTypes): RxMetadata {
  const { ptypeWord, headerWord } = completion;
  const status = completion.statusLow | (completion.statusHigh << 8) | (completion.flexFlags << 16);
  const packetType = ptypeWord & RxField.PTYPE_M;
  const shape = shapeOf(types[packetType]);
  const { tunnel } = shape;
  const { l3, l4, fragment, ipChecksum, l4Checksum } = describeOutermost(shape, status);
  const cast = completion.format >> RxField.UMBCAST_S;
  const isCoalesced = (headerWord & RxField.RSC_M) !== 0;
  const hasRawChecksum = packetType !== 0 && !(ptypeWord & RxField.RAW_CSUM_INV_M);
  // Spreading the headers in would make this twenty times slower.
  return {
    l3,
    l4,
    fragment,
    ipChecksum,
    l4Checksum,
    packetType,
    cast: cast === Cast.UNICAST ? "unicast" : cast === Cast.MULTICAST ? "multicast" : "broadcast",
    rssHash: status & RxStatus.RSS_VALID ? hashOf(completion) : null,
    tunnel: tunnel ? { kind: tunnel.kind, ...describeInnermost(shape, status) } : null,
    headerBytes: headerWord & RxField.LEN_HDR_M,
    headerOverflow: (status & RxStatus.HBO) !== 0,
    segmentBytes: isCoalesced ? completion.segmentBytes : null,
    rawChecksum: hasRawChecksum ? completion.rawChecksum : null,
    timestamp: completion.timeFlags & FlexRx.TSTAMP_VALID ? completion.time : null,
    vlan: status & RxStatus.L2TAG1P ? completion.tag1 : null,
    outerVlan: completion.status1 & RxField.STATUS1_L2TAG2P_M ? completion.tag2 : null,
  };
}
