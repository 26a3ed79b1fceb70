// Judges a received frame's checksums. The sum over the payload is left to the copy that delivers it.
import { FrameStatus, Limit, Ptype, RxStatus, Transport } from "../generated/constants";
import { ALL_ONES, SUM_START, Sum, sum } from "./checksum";
import { Common, UNCOMMON } from "./common";
import { sctpChecksum } from "./crc32c";
import { Frame } from "./frame";
import { Sctp, Udp } from "./headers";
import { parse } from "./parse";
import { pseudoHeaderSum } from "./pseudo-header";

/** Parses and judges a frame that has no open checksums. */
export function inspect(frame: Frame): void {
  if (frame.length >= Limit.MIN_FRAME && Common.inspect(frame) !== UNCOMMON) return;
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

/** Finishes the L4 check of a frame whose verdict is needed before it is copied. */
export function settle(frame: Frame): void {
  if (frame.seed === 0) return;
  const total = <u64>frame.seed + sum(frame.data + SUM_START, frame.length - SUM_START);
  if (!Sum.isAllOnes(total)) frame.status |= RxStatus.XSUM_L4E;
  frame.seed = 0;
}
