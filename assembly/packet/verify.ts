// Judges a received frame's checksums. The sum over the payload is left to the copy that delivers it.
import { FrameStatus, Limit, Ptype, RxStatus, Transport } from "../generated/constants";
import { ALL_ONES, Sum, sum, VECTOR } from "./checksum";
import { sctpChecksum } from "./crc32c";
import { Frame } from "./frame";
import { Ethernet, IpProtocol, Ipv4, Ipv6, loadBig16, Sctp, swap16, Tcp, Udp } from "./headers";
import { parse } from "./parse";
import { pseudoHeaderSum } from "./pseudo-header";

/** The sum that `seed` completes starts here: whole vectors, and no header that is summed starts earlier. */
export const SUM_START: u32 = VECTOR;

/** Bytes 12 to 14 of an untagged IPv4 frame without options, and of an untagged IPv6 frame, as loaded. */
const PLAIN_IPV4: u32 = 0x450008;
const PLAIN_IPV4_MASK: u32 = 0xffffff;
const PLAIN_IPV6: u32 = 0x60dd86;
const PLAIN_IPV6_MASK: u32 = 0xf0ffff;
/** Ipv4.FRAGMENT_MASK, as loaded from memory. */
const FRAGMENT_BITS: u32 = 0xff3f;

/** Each does what `inspect` does, for a sound and unpadded TCP or UDP frame with no tags or options, and is false for any other. */
export class Common {
  /** `flags` go into the status too. */
  @inline static inspectIpv4(frame: Frame, data: usize, flags: u32): bool {
    const length = frame.length;
    if (length < Limit.MIN_FRAME) return false;
    const start = load<u32>(data, Ethernet.TYPE);
    if ((start & PLAIN_IPV4_MASK) !== PLAIN_IPV4) return false;
    const lengthAndId = load<u32>(data, Ethernet.BYTES + Ipv4.LENGTH);
    if ((swap16(lengthAndId & ALL_ONES) & ALL_ONES) !== length - Ethernet.BYTES) return false;
    const third = load<u32>(data, Ethernet.BYTES + Ipv4.FRAGMENT);
    if (third & FRAGMENT_BITS) return false;
    const source = <u64>load<u32>(data, Ethernet.BYTES + Ipv4.SOURCE);
    const ends = source + load<u32>(data, Ethernet.BYTES + Ipv4.DESTINATION) + (start >> 16);
    if (!Sum.isAllOnes(ends + lengthAndId + third + load<u16>(data, Ethernet.BYTES + Ipv4.CHECKSUM))) return false;
    // The header sums to zero, so adding its ends takes away its middle and leaves the addresses in.
    const surplus = <u32>(ends >> 16) + <u32>(<u16>ends);
    return Common.finish(frame, data, length, Ptype.IPV4, Ethernet.BYTES + Ipv4.BYTES, third >> 24, surplus, flags);
  }

  @inline static inspectIpv6(frame: Frame, data: usize): bool {
    const length = frame.length;
    const transport = Ethernet.BYTES + Ipv6.BYTES;
    if (length < transport + Tcp.BYTES) return false;
    if ((load<u32>(data, Ethernet.TYPE) & PLAIN_IPV6_MASK) !== PLAIN_IPV6) return false;
    const middle = load<u32>(data, Ethernet.BYTES + Ipv6.LENGTH);
    if ((swap16(middle & ALL_ONES) & ALL_ONES) !== length - transport) return false;
    const surplus = Sum.fold(<u64>middle + <u64>load<u16>(data, SUM_START)) ^ ALL_ONES;
    return Common.finish(frame, data, length, Ptype.IPV6, transport, (middle >> 16) & 0xff, surplus, 0);
  }

  @inline static finish(
    frame: Frame,
    data: usize,
    length: u32,
    family: u32,
    transport: u32,
    protocol: u32,
    surplus: u32,
    flags: u32,
  ): bool {
    if (protocol === IpProtocol.TCP) {
      frame.ptype = family + Transport.TCP;
    } else {
      if (protocol !== IpProtocol.UDP) return false;
      if (loadBig16(data + transport + Udp.LENGTH) !== length - transport) return false;
      if (load<u16>(data + transport, Udp.CHECKSUM) === 0) return false;
      frame.ptype = family + Transport.UDP;
    }
    frame.status = RxStatus.L3L4P | flags;
    frame.seed = surplus + ((protocol + length - transport) << 8);
    frame.network = Ethernet.BYTES;
    frame.transport = transport;
    frame.end = length;
    return true;
  }
}

export function inspect(frame: Frame): void {
  if (Common.inspectIpv4(frame, frame.data, 0)) return;
  if (Common.inspectIpv6(frame, frame.data)) return;
  parse(frame, true);
  judge(frame);
}

/** Sets the status and seed of a parsed frame. */
export function judge(frame: Frame): void {
  frame.seed = 0;
  if (frame.transport === 0) return;
  if (!frame.isIpv6 && sum(frame.ip, frame.transport - frame.network) !== ALL_ONES) frame.status |= RxStatus.XSUM_IPE;
  const kind = frame.transportKind;
  // One bit says that both layers were checked, so a datagram cut short leaves both open.
  if (kind > Transport.FRAGMENT && frame.end === 0) return;
  frame.status |= RxStatus.L3L4P;
  if (kind === Transport.SCTP) {
    const checksum = sctpChecksum(frame.l4, frame.end - frame.transport);
    if (checksum !== load<u32>(frame.l4, Sctp.CHECKSUM)) frame.status |= RxStatus.XSUM_L4E;
  } else if (kind === Transport.UDP && load<u16>(frame.l4, Udp.CHECKSUM) === 0) {
    frame.status |= frame.isIpv6 ? RxStatus.XSUM_L4E | FrameStatus.NO_UDP_CHECKSUM : FrameStatus.NO_UDP_CHECKSUM;
  } else if (kind > Transport.FRAGMENT) {
    frame.seed = seedOf(frame);
  }
}

function seedOf(frame: Frame): u32 {
  const trailer = Sum.placedAt(sum(frame.data + frame.end, frame.length - frame.end), frame.end);
  const outside = Sum.fold(trailer + sum(frame.data + SUM_START, frame.transport - SUM_START));
  let seed = <u64>ALL_ONES + <u64>(outside ^ ALL_ONES);
  if (frame.ptype !== Ptype.IPV4 + Transport.ICMP) {
    seed += pseudoHeaderSum(frame) + Sum.ofNumber(frame.end - frame.transport);
  }
  return Sum.fold(seed);
}

/** Finishes the L4 check, given the sum of the whole frame. */
export function settleWith(frame: Frame, frameSum: u32): void {
  if (frame.seed === 0) return;
  let total = <u64>frame.seed + frameSum;
  for (let at: u32 = 0; at < SUM_START; at += 4) total += Sum.without(load<u32>(frame.data + at));
  if (!Sum.isAllOnes(total)) frame.status |= RxStatus.XSUM_L4E;
  frame.seed = 0;
}

/** For a frame whose verdict is needed before it is copied. */
export function settle(frame: Frame): void {
  if (frame.seed !== 0) settleWith(frame, sum(frame.data, frame.length));
}
