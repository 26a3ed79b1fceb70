// The checksums of a parsed frame, summed in full: for templates and for rare frames, never for the bulk of the traffic.
import { Ptype, Transport } from "../generated/constants";
import { ALL_ONES, Sum, sum } from "../packet/checksum";
import { Frame } from "../packet/frame";
import { Udp } from "../packet/headers";
import { pseudoHeaderSum } from "../packet/pseudo-header";

export function ipHeaderSum(frame: Frame): u32 {
  return sum(frame.ip, frame.transport - frame.network);
}

/** Of a whole datagram. ICMP alone has no pseudo-header (RFC 792). */
export function datagramSum(frame: Frame): u32 {
  const length = frame.end - frame.transport;
  const own = sum(frame.l4, length);
  if (frame.ptype === Ptype.IPV4 + Transport.ICMP) return own;
  return Sum.fold(pseudoHeaderSum(frame) + Sum.ofNumber(length) + own);
}

export function hasSoundIpHeader(frame: Frame): bool {
  return frame.isIp && frame.transport !== 0 && (frame.isIpv6 || ipHeaderSum(frame) === ALL_ONES);
}

/** Whether it holds a whole TCP, UDP or ICMP datagram, and no checksum is wrong. */
export function isSound(frame: Frame): bool {
  if (frame.end === 0 || !hasSoundIpHeader(frame)) return false;
  // The parser lets a length of 0 pass, and lets UDP's own length overrule a longer one.
  if (frame.statedEnd === 0 || frame.statedEnd > frame.length) return false;
  if (frame.ptype === Ptype.IPV4 + Transport.UDP && load<u16>(frame.l4, Udp.CHECKSUM) === 0) return true;
  return datagramSum(frame) === ALL_ONES;
}
