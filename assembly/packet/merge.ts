// Which TCP segments may become one packet, by the rules of Linux's generic receive offload.
import { FrameStatus, RxStatus, Transport } from "../generated/constants";
import { Merge } from "../generated/Merge";
import { copy } from "./copy";
import { Frame } from "./frame";
import { Ethernet, Ipv4, Ipv6, loadBig16, loadBig32, storeBig16, Tcp } from "./headers";
import { insertIpChecksum, insertTransportChecksum } from "./insert-checksums";
import { parse } from "./parse";

const NEVER_MERGED: u32 = Tcp.SYN | Tcp.RST | Tcp.URG;
const ENDS_MERGE: u32 = Tcp.FIN | Tcp.PSH;

function same(a: usize, b: usize, start: u32, end: u32): bool {
  for (let at = start; at < end; at += 2) if (load<u16>(a + at) !== load<u16>(b + at)) return false;
  return true;
}

function flagsOf(frame: Frame): u32 {
  return load<u8>(frame.l4, Tcp.FLAGS);
}

export function isSameFlow(merge: Merge, frame: Frame): bool {
  const first = merge.frame;
  if (first.ptype !== frame.ptype || load<u32>(first.l4) !== load<u32>(frame.l4)) return false;
  return same(first.addresses, frame.addresses, 0, 2 * frame.addressBytes);
}

/** The length of the headers if a settled frame could be part of a merge; otherwise 0. Linux expects no tags or IPv4 options. */
export function mergeableHeaders(frame: Frame): u32 {
  const verdicts = frame.status & (RxStatus.L3L4P | RxStatus.XSUM_IPE | RxStatus.XSUM_L4E);
  if (frame.transportKind !== Transport.TCP || verdicts !== RxStatus.L3L4P) return 0;
  if (frame.network !== Ethernet.BYTES) return 0;
  const hasOptions = frame.transport !== Ethernet.BYTES + (frame.isIpv6 ? Ipv6.BYTES : Ipv4.BYTES);
  // A jumbo option states a length of its own, which merging would make wrong.
  if (hasOptions && (!frame.isIpv6 || frame.statedEnd === 0)) return 0;
  const headerBytes = frame.headersEnd;
  return headerBytes < frame.end && !(flagsOf(frame) & NEVER_MERGED) ? headerBytes : 0;
}

export function endsMerge(frame: Frame): bool {
  return (flagsOf(frame) & ENDS_MERGE) !== 0;
}

export function startMerge(merge: Merge, frame: Frame, headerBytes: u32): void {
  const first = merge.frame;
  first.copyFrom(frame);
  first.data = merge.bytes;
  copy(merge.bytes, frame.data, frame.length);
  first.segmentBytes = frame.end - headerBytes;
  merge.segments = 1;
  merge.headerBytes = headerBytes;
  merge.isClosed = false;
  merge.nextSequence = loadBig32(first.l4 + Tcp.SEQUENCE) + first.segmentBytes;
  merge.lastId = loadBig16(first.ip + Ipv4.ID);
}

function idStepOf(merge: Merge, frame: Frame): u32 {
  return (loadBig16(frame.ip + Ipv4.ID) - merge.lastId) & 0xffff;
}

function continuesIp(merge: Merge, frame: Frame): bool {
  const first = merge.frame.ip;
  if (frame.isIpv6) {
    const extensionsEnd = frame.transport - frame.network;
    if (!same(first, frame.ip, 0, Ipv6.LENGTH) || !same(first, frame.ip, Ipv6.NEXT_HEADER, Ipv6.SOURCE)) return false;
    return frame.transport === merge.frame.transport && same(first, frame.ip, Ipv6.BYTES, extensionsEnd);
  }
  // The ids either count up or stay the same, so that segmenting again would restore them.
  const step = idStepOf(merge, frame);
  if (merge.segments === 1 ? step > 1 : step !== merge.idStep) return false;
  return same(first, frame.ip, 0, Ipv4.LENGTH) && same(first, frame.ip, Ipv4.FRAGMENT, Ipv4.CHECKSUM);
}

function continuesTcp(merge: Merge, frame: Frame): bool {
  const first = merge.frame;
  const flags = flagsOf(frame);
  return (
    loadBig32(frame.l4 + Tcp.SEQUENCE) === merge.nextSequence &&
    !((flags ^ flagsOf(first)) & ~ENDS_MERGE) &&
    load<u8>(frame.l4, Tcp.DATA_OFFSET) === load<u8>(first.l4, Tcp.DATA_OFFSET) &&
    same(first.l4, frame.l4, Tcp.ACKNOWLEDGEMENT, Tcp.DATA_OFFSET) &&
    same(first.l4, frame.l4, Tcp.WINDOW, Tcp.CHECKSUM) &&
    same(first.l4, frame.l4, Tcp.BYTES, merge.headerBytes - first.transport)
  );
}

/** Adds a segment of the same flow if the rules allow it and the packet stays within `maxBytes`. */
export function extendMerge(merge: Merge, frame: Frame, headerBytes: u32, maxBytes: u32): bool {
  const first = merge.frame;
  // The IP length decides: bytes after it are padding.
  const payload = frame.end - headerBytes;
  if (merge.isClosed || headerBytes !== merge.headerBytes) return false;
  if (payload > first.segmentBytes || first.end + payload > maxBytes) return false;
  if (!same(first.data, frame.data, 0, Ethernet.BYTES)) return false;
  if (!continuesIp(merge, frame) || !continuesTcp(merge, frame)) return false;
  copy(first.data + first.end, frame.data + headerBytes, payload);
  store<u8>(first.l4, flagsOf(first) | (flagsOf(frame) & ENDS_MERGE), Tcp.FLAGS);
  first.end += payload;
  first.length = first.end;
  merge.idStep = idStepOf(merge, frame);
  merge.lastId += merge.idStep;
  merge.nextSequence += payload;
  merge.segments++;
  merge.isClosed = payload < first.segmentBytes || endsMerge(frame) || first.end === maxBytes;
  return true;
}

/** Makes the merged bytes a valid packet. `scratch` is overwritten. */
export function sealMerge(merge: Merge, scratch: Frame): void {
  const first = merge.frame;
  merge.isClosed = true;
  if (merge.segments === 1 || first.status & FrameStatus.COALESCED) return;
  if (first.isIpv6) storeBig16(first.ip + Ipv6.LENGTH, first.end - first.network - Ipv6.BYTES);
  else storeBig16(first.ip + Ipv4.LENGTH, first.end - first.network);
  scratch.reset(first.data, first.length);
  parse(scratch, true);
  insertIpChecksum(scratch);
  insertTransportChecksum(scratch);
  first.status |= FrameStatus.COALESCED;
}
