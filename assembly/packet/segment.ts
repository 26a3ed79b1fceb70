// TSO and USO: cuts a super-frame into frames as Linux's software segmentation does.
import { Limit, Transport, Tunnel } from "../generated/constants";
import { Segmenter } from "../generated/Segmenter";
import { ALL_ONES, Sum, sum, udpChecksumOf, VECTOR } from "./checksum";
import { Fragments } from "./fragments";
import { Frame } from "./frame";
import { IpProtocol, Ipv4, Ipv6, loadBig16, loadBig32, storeBig16, swap16, Tcp, Udp } from "./headers";
import { insertTunnelChecksum, tunnelHasChecksum } from "./insert-checksums";
import { pseudoHeaderSum } from "./pseudo-header";
import { innermost, parseLayers } from "./tunnel";

const OPTION_TYPE: u32 = 2;

/** Copies the packet's first bytes and parses the copy. */
export function readHeaders(segmenter: Segmenter, source: Fragments, tunnels: bool): void {
  const length = min(source.bytes, Limit.HEADER);
  source.gather(segmenter.header, length);
  parseLayers(segmenter.layers, segmenter.header, length, tunnels, false);
  segmenter.headerBytes = 0;
  segmenter.payloadStart = 0;
}

/** BIG TCP gives its length in a hop-by-hop option, which would be wrong in every segment. Returns the bytes removed. */
function removeJumboOption(segmenter: Segmenter): u32 {
  const frame = segmenter.layers.outer;
  const option = frame.ip + Ipv6.BYTES;
  if (!frame.isIpv6 || frame.transport < frame.network + Ipv6.BYTES + Ipv6.EXTENSION_UNIT) return 0;
  if (<u32>load<u8>(frame.ip, Ipv6.NEXT_HEADER) !== IpProtocol.HOP_BY_HOP) return 0;
  if (load<u8>(option, 1) !== 0 || <u32>load<u8>(option, OPTION_TYPE) !== Ipv6.JUMBO_OPTION) return 0;
  store<u8>(frame.ip, load<u8>(option), Ipv6.NEXT_HEADER);
  const length = frame.length - Ipv6.EXTENSION_UNIT;
  memory.copy(option, option + Ipv6.EXTENSION_UNIT, frame.data + length - option);
  parseLayers(segmenter.layers, frame.data, length, segmenter.layers.tunnel !== Tunnel.NONE, false);
  return Ipv6.EXTENSION_UNIT;
}

/** The sum of an IPv4 header without its length, id and checksum. */
function sharedIpSum(frame: Frame): u32 {
  if (frame.isIpv6) return 0;
  store<u16>(frame.ip, 0, Ipv4.LENGTH);
  store<u16>(frame.ip, 0, Ipv4.CHECKSUM);
  return Sum.fold(Sum.without(load<u16>(frame.ip, Ipv4.ID)) + sum(frame.ip, frame.transport - frame.network));
}

/** The sum of the pseudo-header and the L4 header, without the fields that differ between segments. */
function sharedTransportSum(frame: Frame): u32 {
  store<u16>(frame.l4 + frame.checksumField, 0);
  let total = pseudoHeaderSum(frame) + sum(frame.l4, frame.headersEnd - frame.transport);
  if (frame.transportKind === Transport.TCP) {
    total += Sum.without(load<u32>(frame.l4, Tcp.SEQUENCE)) + Sum.without((<u32>load<u8>(frame.l4, Tcp.FLAGS)) << 8);
  } else {
    total += Sum.without(load<u16>(frame.l4, Udp.LENGTH));
  }
  return Sum.fold(total);
}

/** False unless the packet is TCP or UDP with all its headers within the limit. */
export function planSegments(segmenter: Segmenter, source: Fragments, mss: u32, tunnels: bool): bool {
  readHeaders(segmenter, source, tunnels);
  return planFromHeaders(segmenter, source, mss);
}

export function planFromHeaders(segmenter: Segmenter, source: Fragments, mss: u32): bool {
  const layers = segmenter.layers;
  const removed = removeJumboOption(segmenter);
  if (layers.tunnel !== Tunnel.NONE && layers.inner.headersEnd === 0) layers.tunnel = Tunnel.NONE;
  const frame = innermost(layers);
  if (frame.headersEnd === 0) return false;
  segmenter.headerBytes = frame.data - segmenter.header + frame.headersEnd;
  segmenter.payloadStart = segmenter.headerBytes + removed;
  segmenter.payloadBytes = source.bytes - segmenter.payloadStart;
  segmenter.mss = mss;
  segmenter.count = max<u32>(1, (segmenter.payloadBytes + mss - 1) / mss);
  if (layers.tunnel !== Tunnel.NONE) segmenter.outerIpSum = sharedIpSum(layers.outer);
  segmenter.network = frame.ip - segmenter.header;
  segmenter.transport = frame.l4 - segmenter.header;
  segmenter.isIpv6 = frame.isIpv6;
  segmenter.isTcp = frame.transportKind === Transport.TCP;
  segmenter.id = loadBig16(frame.ip + Ipv4.ID);
  segmenter.sequence = loadBig32(frame.l4 + Tcp.SEQUENCE);
  segmenter.flags = load<u8>(frame.l4, Tcp.FLAGS);
  segmenter.ipSum = sharedIpSum(frame);
  segmenter.transportSum = sharedTransportSum(frame);
  return true;
}

export function seekSegment(segmenter: Segmenter, source: Fragments, index: u32): void {
  source.seek(segmenter.payloadStart + index * segmenter.mss);
}

export function segmentBytes(segmenter: Segmenter, index: u32): u32 {
  return segmenter.headerBytes + min(segmenter.mss, segmenter.payloadBytes - index * segmenter.mss);
}

/** Gives a copied IP header its length, and in IPv4 its id and a checksum. */
function finishIp(ip: usize, isIpv6: bool, length: u32, id: u32, sharedSum: u32): void {
  if (isIpv6) {
    storeBig16(ip + Ipv6.LENGTH, length - Ipv6.BYTES);
    return;
  }
  const lengthAndId = (swap16(length) & ALL_ONES) | (swap16(id & ALL_ONES) << 16);
  store<u32>(ip, lengthAndId, Ipv4.LENGTH);
  store<u16>(ip, Sum.fold(<u64>lengthAndId + sharedSum) ^ ALL_ONES, Ipv4.CHECKSUM);
}

/** Writes the segment that `source` is positioned at, and returns its length. */
export function buildSegment(segmenter: Segmenter, source: Fragments, index: u32, target: usize): u32 {
  const header = segmenter.header;
  const headerBytes = segmenter.headerBytes;
  const length = inline.always(segmentBytes(segmenter, index));
  // Any TCP or UDP packet has more than two vectors of headers. The last vector overlaps the one before.
  const last = headerBytes - VECTOR;
  v128.store(target, v128.load(header));
  v128.store(target, v128.load(header, VECTOR), VECTOR);
  for (let at: u32 = 2 * VECTOR; at < last; at += VECTOR) v128.store(target + at, v128.load(header + at));
  v128.store(target + last, v128.load(header + last));
  const payloadSum = source.readAndSum(target + headerBytes, length - headerBytes);

  const network = segmenter.network;
  inline.always(finishIp(target + network, segmenter.isIpv6, length - network, segmenter.id + index, segmenter.ipSum));
  const l4 = target + segmenter.transport;
  const l4Bytes = length - segmenter.transport;
  const total = payloadSum + segmenter.transportSum + Sum.ofNumber(l4Bytes);
  if (segmenter.isTcp) {
    const sequence = bswap<u32>(segmenter.sequence + index * segmenter.mss);
    let flags = segmenter.flags;
    if (index > 0) flags &= ~Tcp.CWR;
    if (index + 1 < segmenter.count) flags &= ~(Tcp.FIN | Tcp.PSH);
    store<u32>(l4, sequence, Tcp.SEQUENCE);
    store<u8>(l4, flags, Tcp.FLAGS);
    store<u16>(l4, Sum.fold(total + sequence + (flags << 8)) ^ ALL_ONES, Tcp.CHECKSUM);
  } else {
    storeBig16(l4 + Udp.LENGTH, l4Bytes);
    store<u16>(l4, udpChecksumOf(total + Sum.ofNumber(l4Bytes)), Udp.CHECKSUM);
  }
  if (segmenter.layers.tunnel !== Tunnel.NONE) finishTunnel(segmenter, target, length, index, payloadSum);
  return length;
}

function finishTunnel(segmenter: Segmenter, target: usize, length: u32, index: u32, payloadSum: u64): void {
  const outer = segmenter.layers.outer;
  const l4 = target + outer.transport;
  const id = loadBig16(outer.ip + Ipv4.ID) + index;
  finishIp(target + outer.network, outer.isIpv6, length - outer.network, id, segmenter.outerIpSum);
  if (outer.transportKind === Transport.UDP) storeBig16(l4 + Udp.LENGTH, length - outer.transport);
  if (!tunnelHasChecksum(outer)) return;
  insertTunnelChecksum(outer, l4, segmenter.headerBytes - outer.transport, length - segmenter.headerBytes, payloadSum);
}
