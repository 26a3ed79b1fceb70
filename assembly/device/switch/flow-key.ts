// Gathers the fields that flow rules match. Each word is stored whole, since it is loaded whole right away.
import { FlowKey, Ptype, Trait, Transport, Tunnel } from "../../generated/constants";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Ethernet, IpProtocol, Ipv4, Ipv6, loadBig16, Ports, Sctp, Udp } from "../../packet/headers";
import { parseLayers } from "../../packet/tunnel";
import { Worker } from "../worker";
import { KEY_WORD } from "./key-table";
import { firstTagSeen } from "./tags";

const ICMP_BYTES: u32 = 4;
/** VXLAN and Geneve both have their 24-bit id here. */
const TUNNEL_ID_OFFSET: u32 = Udp.BYTES + 4;
const TUNNEL_ID_MASK: u32 = 0xffffff;

/** A field's bytes, moved to their place in its word of the key. */
function placed(value: u64, offset: u32): u64 {
  return value << ((offset % KEY_WORD) << 3);
}

/** Padding is no part of a datagram. */
function endOf(frame: Frame): u32 {
  return frame.end !== 0 ? frame.end : frame.length;
}

function hasTransport(frame: Frame): bool {
  return frame.transport !== 0 && frame.transportKind !== Transport.FRAGMENT;
}

function firstWordOf(frame: Frame): u64 {
  if (!frame.isIp) return Trait.ANY;
  const tos = frame.isIpv6 ? (loadBig16(frame.ip) >> 4) & 0xff : <u32>load<u8>(frame.ip, Ipv4.TOS);
  let word = <u64>(Trait.ANY | (frame.isIpv6 ? Trait.IPV6 : Trait.IPV4)) | placed(tos, FlowKey.TOS);
  if (frame.hasPorts) word |= Trait.TCP << (frame.transportKind - Transport.TCP);
  else if (!hasTransport(frame) || frame.transport + Ports.BYTES > endOf(frame)) return word;
  return word | Trait.PORTS | placed(load<u32>(frame.l4), FlowKey.PORTS);
}

function protocolOf(frame: Frame): u32 {
  if (!frame.isIp) return 0;
  if (!frame.isIpv6) return load<u8>(frame.ip, Ipv4.PROTOCOL);
  const kind = frame.transportKind;
  if (kind === Transport.TCP) return IpProtocol.TCP;
  if (kind === Transport.UDP) return IpProtocol.UDP;
  if (kind === Transport.FRAGMENT) return frame.transport < frame.length ? load<u8>(frame.l4) : IpProtocol.FRAGMENT;
  return kind !== Transport.OTHER || frame.end !== 0 ? frame.protocol : load<u8>(frame.ip, Ipv6.NEXT_HEADER);
}

function tunnelWordOf(worker: Worker, frame: Frame): u64 {
  const layers = worker.layers;
  parseLayers(layers, frame.data, frame.length, true, true);
  if (layers.tunnel !== Tunnel.VXLAN && layers.tunnel !== Tunnel.GENEVE) return 0;
  return <u64>(load<u32>(layers.outer.l4, TUNNEL_ID_OFFSET) & TUNNEL_ID_MASK) | placed(1, FlowKey.IS_TUNNELLED);
}

/** Writes what follows the first two words, up to `bytes` at least. */
export function writeKeyRest(worker: Worker, vport: Vport, frame: Frame, key: usize, bytes: u32): void {
  const etherType = placed(load<u16>(frame.ip - sizeof<u16>()), FlowKey.ETHER_TYPE);
  store<u64>(key + FlowKey.DESTINATION_MAC, (load<u64>(frame.data) & Ethernet.ADDRESS_MASK) | etherType);
  const source = load<u64>(frame.data, Ethernet.SOURCE) & Ethernet.ADDRESS_MASK;
  store<u64>(key + FlowKey.SOURCE_MAC, source | placed(protocolOf(frame), FlowKey.PROTOCOL));
  const tag = firstTagSeen(vport, frame);
  store<u64>(key + FlowKey.TAG, <u64>bswap<u32>(tag) | placed(<u64>(tag !== 0), FlowKey.IS_TAGGED));
  // Only rules that require IPv6 look at these.
  if (frame.isIpv6) {
    v128.store(key + FlowKey.SOURCE6, v128.load(frame.ip + Ipv6.SOURCE));
    v128.store(key + FlowKey.DESTINATION6, v128.load(frame.ip + Ipv6.DESTINATION));
  }
  if (bytes > FlowKey.TUNNEL_ID) store<u64>(key + FlowKey.TUNNEL_ID, tunnelWordOf(worker, frame));
}

/** Writes the first two words of an inspected frame's key, without the flex bytes. */
export function writeKeyStart(frame: Frame, key: usize): void {
  if (frame.ptype - (Ptype.IPV4 + Transport.TCP) <= Transport.SCTP - Transport.TCP) {
    const traits = Trait.ANY | Trait.IPV4 | Trait.PORTS | (Trait.TCP << (frame.ptype - (Ptype.IPV4 + Transport.TCP)));
    const tos = (<u32>load<u8>(frame.ip, Ipv4.TOS)) << (8 * FlowKey.TOS);
    store<u64>(key, <u64>(traits | tos) | ((<u64>load<u32>(frame.l4)) << (8 * FlowKey.PORTS)));
    store<u64>(key + FlowKey.SOURCE4, load<u64>(frame.ip, Ipv4.SOURCE));
  } else {
    store<u64>(key, inline.always(firstWordOf(frame)));
    store<u64>(key + FlowKey.SOURCE4, frame.isIp ? load<u64>(frame.ip, Ipv4.SOURCE) : 0);
  }
}

/** What the flex bytes add to the key's first word; 0 if the payload is too short. `traits` are the rule's. */
export function flexWordOf(frame: Frame, traits: u32, offset: u32): u64 {
  if (!hasTransport(frame)) return 0;
  let payload = frame.transport + (frame.transportKind === Transport.ICMP ? ICMP_BYTES : 0);
  if (traits & (Trait.TCP | Trait.UDP)) payload = frame.headersEnd;
  else if (traits & Trait.SCTP) payload += Sctp.BYTES;
  if (payload === 0 || payload + offset + sizeof<u16>() > endOf(frame)) return 0;
  return <u64>Trait.FLEX | placed(load<u16>(frame.data + payload + offset), FlowKey.FLEX);
}
