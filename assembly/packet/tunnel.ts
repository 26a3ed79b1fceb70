// VXLAN, Geneve and GRE, one level deep.
import { FrameStatus, Ptype, RxStatus, Transport, Tunnel } from "../generated/constants";
import { Layers } from "../generated/Layers";
import { Frame } from "./frame";
import { Ethernet, EtherType, IpProtocol, loadBig16, Ports, TunnelPort, Udp } from "./headers";
import { parse, parseNetwork } from "./parse";
import { judge, settle } from "./verify";

/** RFC 7348, section 5. */
namespace Vxlan {
  export const HAS_VNI: u32 = 0x08;
}

/** RFC 8926, section 3.4. */
namespace Geneve {
  export const TYPE: u32 = 2;
  export const OPTION_WORDS_MASK: u32 = 0x3f;
}

/** RFC 2784, section 2.1, and RFC 2890, section 2. */
export namespace Gre {
  export const TYPE: u32 = 2;
  export const CHECKSUM: u32 = 4;
  export const BYTES: u32 = 4;
  export const HAS_CHECKSUM: u32 = 0x8000;
  export const HAS_KEY: u32 = 0x2000;
}

/** The fixed part of a VXLAN or Geneve header. */
const UDP_TUNNEL_BYTES: u32 = 8;

export function innermost(layers: Layers): Frame {
  return layers.tunnel === Tunnel.NONE ? layers.outer : layers.inner;
}

export function parseLayers(layers: Layers, data: usize, length: u32, tunnels: bool, hasLengths: bool): void {
  layers.outer.reset(data, length);
  parse(layers.outer, hasLengths);
  layers.tunnel = tunnels ? findTunnel(layers.outer, layers.inner, hasLengths) : Tunnel.NONE;
}

function findTunnel(outer: Frame, inner: Frame, hasLengths: bool): u32 {
  if (outer.end === 0) return Tunnel.NONE;
  let tunnel = Tunnel.NONE;
  let offset = outer.transport;
  let carried = EtherType.BRIDGING;
  if (outer.transportKind === Transport.UDP && offset + Udp.BYTES + UDP_TUNNEL_BYTES <= outer.end) {
    const port = loadBig16(outer.l4 + Ports.DESTINATION);
    const first = <u32>load<u8>(outer.l4, Udp.BYTES);
    offset += Udp.BYTES + UDP_TUNNEL_BYTES;
    if (port === TunnelPort.VXLAN && first & Vxlan.HAS_VNI) tunnel = Tunnel.VXLAN;
    const isGeneve = port === TunnelPort.GENEVE && first <= Geneve.OPTION_WORDS_MASK;
    if (isGeneve && loadBig16(outer.l4 + Udp.BYTES + Geneve.TYPE) === EtherType.BRIDGING) {
      tunnel = Tunnel.GENEVE;
      offset += first << 2;
    }
  } else if (outer.transportKind === Transport.OTHER && outer.protocol === IpProtocol.GRE) {
    // Sequence numbers could not be kept right across segments, and other versions are not tunnels of this kind.
    const flags = loadBig16(outer.l4);
    if (flags & ~(Gre.HAS_CHECKSUM | Gre.HAS_KEY)) return Tunnel.NONE;
    offset += Gre.BYTES + (popcnt(flags) << 2);
    carried = loadBig16(outer.l4 + Gre.TYPE);
    tunnel = carried === EtherType.BRIDGING ? Tunnel.GRE_ETHERNET : Tunnel.GRE_IP;
  }
  if (tunnel === Tunnel.NONE || offset + Ethernet.BYTES > outer.end) return Tunnel.NONE;
  if (tunnel !== Tunnel.GRE_IP) {
    inner.reset(outer.data + offset, outer.end - offset);
    parse(inner, hasLengths);
    return tunnel;
  }
  // The bytes before the inner IP header stand in for the Ethernet header that every frame's offsets allow for.
  inner.reset(outer.data + offset - Ethernet.BYTES, outer.end - offset + Ethernet.BYTES);
  parseNetwork(inner, Ethernet.BYTES, carried, hasLengths);
  return inner.isIp ? tunnel : Tunnel.NONE;
}

/** Gives `layers.outer` the packet type and verdicts of a settled frame as a tunnel-aware driver wants them. */
export function describeTunnel(layers: Layers, frame: Frame): Frame {
  parseLayers(layers, frame.data, frame.length, true, true);
  if (layers.tunnel === Tunnel.NONE) return frame;
  const inner = layers.inner;
  judge(inner);
  settle(inner);
  const innerVerdicts = RxStatus.L3L4P | RxStatus.XSUM_IPE | RxStatus.XSUM_L4E | FrameStatus.NO_UDP_CHECKSUM;
  let status = (frame.status & ~innerVerdicts) | inner.status;
  if (!inner.isIp) status |= RxStatus.L3L4P;
  if (frame.status & RxStatus.XSUM_IPE) status |= RxStatus.XSUM_EIPE;
  // A tunnel may leave its UDP checksum out, even over IPv6.
  if (frame.status & RxStatus.XSUM_L4E && !(frame.status & FrameStatus.NO_UDP_CHECKSUM)) status |= RxStatus.XSUM_EUDPE;
  const described = layers.outer;
  described.copyFrom(frame);
  described.status = status;
  const innerType = inner.isIp ? inner.ptype : Ptype.L2;
  described.ptype = Ptype.TUNNELS + (2 * layers.tunnel + <u32>frame.isIpv6) * Ptype.PLAIN_COUNT + innerType;
  return described;
}
