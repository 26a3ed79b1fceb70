// Fills in checksums. Drivers leave different things in the fields, so each is computed from nothing.
import { Checksums, Transport, Tunnel } from "../generated/constants";
import { Layers } from "../generated/Layers";
import { checksumOf, Sum, sum, udpChecksumOf } from "./checksum";
import { sctpChecksum } from "./crc32c";
import { Frame } from "./frame";
import { Ipv4, loadBig16, Sctp, Udp } from "./headers";
import { pseudoHeaderSum } from "./pseudo-header";
import { Gre, innermost } from "./tunnel";

export function insertIpChecksum(frame: Frame): void {
  if (frame.isIpv6 || frame.transport === 0) return;
  store<u16>(frame.ip, 0, Ipv4.CHECKSUM);
  store<u16>(frame.ip, checksumOf(sum(frame.ip, frame.transport - frame.network)), Ipv4.CHECKSUM);
}

export function insertTransportChecksum(frame: Frame): void {
  if (frame.end === 0 || !frame.hasPorts) return;
  const length = frame.end - frame.transport;
  if (frame.transportKind === Transport.SCTP) {
    store<u32>(frame.l4, sctpChecksum(frame.l4, length), Sctp.CHECKSUM);
    return;
  }
  const field = frame.l4 + frame.checksumField;
  store<u16>(field, 0);
  const total = pseudoHeaderSum(frame) + Sum.ofNumber(length) + sum(frame.l4, length);
  store<u16>(field, frame.transportKind === Transport.TCP ? checksumOf(total) : udpChecksumOf(total));
}

/** Whether the tunnel's own header carries a checksum: in UDP and in GRE it is optional. */
export function tunnelHasChecksum(outer: Frame): bool {
  if (outer.transportKind === Transport.UDP) return load<u16>(outer.l4, Udp.CHECKSUM) !== 0;
  return (loadBig16(outer.l4) & Gre.HAS_CHECKSUM) !== 0;
}

/** `restSum` covers the `restBytes` that follow the first `headerBytes` of the tunnel's datagram. */
export function insertTunnelChecksum(outer: Frame, l4: usize, headerBytes: u32, restBytes: u32, restSum: u64): void {
  if (outer.transportKind === Transport.UDP) {
    store<u16>(l4, 0, Udp.CHECKSUM);
    const pseudo = pseudoHeaderSum(outer) + Sum.ofNumber(headerBytes + restBytes);
    store<u16>(l4, udpChecksumOf(pseudo + sum(l4, headerBytes) + restSum), Udp.CHECKSUM);
  } else {
    store<u16>(l4, 0, Gre.CHECKSUM);
    store<u16>(l4, checksumOf(restSum + sum(l4, headerBytes)), Gre.CHECKSUM);
  }
}

/** Whether a TCP or UDP checksum field holds the pseudo-header's sum, which is how a host leaves it to its card. */
function isLeftOpen(frame: Frame): bool {
  if (frame.end === 0 || frame.headersEnd === 0) return false;
  const field = <u32>load<u16>(frame.l4 + frame.checksumField);
  return field === Sum.fold(pseudoHeaderSum(frame) + Sum.ofNumber(frame.end - frame.transport));
}

/**
 * Whether the host has finished the outer checksum of an inner one that it left open. It can, since a finished datagram
 * sums to the complement of its open field (Linux calls this local checksum offload).
 */
function anticipatesInnerChecksum(outer: Frame, inner: Frame): bool {
  if (!isLeftOpen(inner)) return false;
  const pseudo = pseudoHeaderSum(outer) + Sum.ofNumber(outer.end - outer.transport);
  const datagram = Sum.without(load<u16>(inner.l4 + inner.checksumField));
  return Sum.isAllOnes(pseudo + sum(outer.l4, inner.l4 - outer.l4) + datagram);
}

/** Anyone may send a datagram that looks like a tunnel's. If its own checksum is the open one, the rest is payload. */
function ignoreFalseTunnel(layers: Layers): void {
  if (layers.tunnel === Tunnel.NONE || !isLeftOpen(layers.outer)) return;
  // One finished checksum in 65,535 equals the pseudo-header's sum by chance.
  if (!anticipatesInnerChecksum(layers.outer, layers.inner)) layers.tunnel = Tunnel.NONE;
}

export function insertChecksums(layers: Layers, checksums: u32): void {
  ignoreFalseTunnel(layers);
  const frame = innermost(layers);
  if (checksums & Checksums.IP) insertIpChecksum(frame);
  if (checksums & Checksums.TRANSPORT) insertTransportChecksum(frame);
  if (layers.tunnel === Tunnel.NONE) return;
  const outer = layers.outer;
  insertIpChecksum(outer);
  if (tunnelHasChecksum(outer)) insertTunnelChecksum(outer, outer.l4, outer.end - outer.transport, 0, 0);
}
