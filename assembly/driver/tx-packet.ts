// Posts a packet that takes several descriptors, and does in software what the device could not.
import { Drop, Idpf, Limit, Offload, TxField, TxModel } from "../generated/constants";
import { Sender } from "../generated/Sender";
import { Ipv4 } from "../packet/headers";
import { buildSegment, planFromHeaders, planSegments, readHeaders, seekSegment, segmentBytes } from "../packet/segment";
import { raiseCounter } from "../ring/tables";
import { baseCanDescribe, sumInSoftware } from "./base-checksums";
import { dataOf, headerOf } from "./buffer-cache";
import { Lcore } from "./lcore";
import { Packet } from "./packet";
import { appendCut, headerDescriptors, payloadDescriptors } from "./tso-check";
import { dataWord, endPacket, MAX_CONTEXTS, putContexts, putData } from "./tx-descriptors";

function drop(lcore: Lcore, sender: Sender, packet: Packet, reason: u32): bool {
  raiseCounter(sender.drops, reason);
  lcore.release(packet.handle);
  return true;
}

function listPieces(lcore: Lcore, packet: Packet): void {
  const pieces = lcore.fragments;
  pieces.clear();
  if (!packet.isChained) appendCut(pieces, packet.data, packet.length);
  else
    for (let link = packet.handle; link !== 0; link = headerOf(link).next)
      appendCut(pieces, headerOf(link).data, headerOf(link).length);
}

/** Up to a report's gap of slots may stay unreported for ever, so a packet cannot count on those. */
function maxPieces(sender: Sender): u32 {
  return min(sender.position.size - sender.reportGap, Limit.PACKET_DESCRIPTORS) - MAX_CONTEXTS;
}

function hasRoom(sender: Sender, offloads: u32, pieces: u32): bool {
  if (sender.model === TxModel.FLOW && !sender.tags.hasNext) return false;
  return sender.position.roomBefore(sender.head) >= pieces + (offloads === 0 ? 0 : MAX_CONTEXTS);
}

function post(lcore: Lcore, sender: Sender, packet: Packet): bool {
  const pieces = lcore.fragments;
  if (!hasRoom(sender, packet.offloads, pieces.count)) return false;
  putContexts(sender, packet, packet.offloads, lcore.segmenter);
  const word = dataWord(lcore, sender, packet, packet.offloads);
  for (let index: u32 = 0; index < pieces.count; index++) {
    putData(sender, word, lcore.busAddress(pieces.at(index).data), pieces.at(index).length);
  }
  endPacket(sender, word, packet.handle);
  if (lcore.isStrict) lcore.seal(packet.handle);
  return true;
}

function deviceCanSegment(lcore: Lcore, sender: Sender): bool {
  const plan = lcore.segmenter;
  const pieces = lcore.fragments;
  if (plan.mss < Idpf.TX_TSO_MIN_MSS || plan.payloadStart > Limit.TSO_HEADER) return false;
  if (plan.payloadBytes > TxField.TXD_FLEX_CTX_TLEN_M || pieces.count > maxPieces(sender)) return false;
  const headers = headerDescriptors(pieces, plan.payloadStart);
  return (
    headers <= Limit.HEADER_BUFFERS &&
    headers + payloadDescriptors(pieces, plan.payloadStart, plan.mss) <= sender.maxBuffers
  );
}

/** One segment at a time, so that no copy of the whole packet is needed. If the ring fills, the packet remembers where. */
function segmentInSoftware(lcore: Lcore, sender: Sender, packet: Packet): bool {
  const plan = lcore.segmenter;
  const offloads = packet.offloads & ~(Offload.MSS_MASK | Offload.CHECKSUM);
  seekSegment(plan, lcore.fragments, packet.segmentsSent);
  for (; packet.segmentsSent < plan.count; packet.segmentsSent++) {
    if (!hasRoom(sender, offloads, 1)) return false;
    const handle = lcore.allocate(segmentBytes(plan, packet.segmentsSent));
    if (handle === 0) return false;
    const length = buildSegment(plan, lcore.fragments, packet.segmentsSent, dataOf(handle));
    putContexts(sender, packet, offloads, plan);
    const word = dataWord(lcore, sender, packet, offloads);
    putData(sender, word, lcore.busAddressOf(handle), length);
    endPacket(sender, word, handle);
  }
  lcore.release(packet.handle);
  sender.softwareSegmented++;
  return true;
}

/** Plans the segments, or else takes back the part of the packet's request that does not apply to it. */
function needsSegmenting(lcore: Lcore, sender: Sender, packet: Packet, mss: u32): bool {
  const plan = lcore.segmenter;
  readHeaders(plan, lcore.fragments, sender.tunnels);
  const end = plan.layers.outer.isIp ? plan.layers.outer.statedEnd : 0;
  if (end > packet.length || !planFromHeaders(plan, lcore.fragments, mss)) {
    packet.offloads &= ~(Offload.MSS_MASK | Offload.CHECKSUM);
    return false;
  }
  // Bytes past the IP length are a trailer, unless the sender left that field empty or the true length overflowed it.
  const hasWrapped = end < packet.length && ((packet.length - end) & Ipv4.MAX_LENGTH) === 0;
  if (end < plan.payloadStart || hasWrapped) return true;
  if (end - plan.payloadStart <= mss && end <= Limit.FRAME) {
    packet.offloads = (packet.offloads & ~Offload.MSS_MASK) | Offload.CHECKSUM;
    return false;
  }
  if (end === packet.length) return true;
  lcore.fragments.truncate(end);
  return planSegments(plan, lcore.fragments, mss, sender.tunnels);
}

/** False if the ring or the pool is full. */
export function sendPacket(lcore: Lcore, sender: Sender, packet: Packet): bool {
  if (packet.length === 0) return drop(lcore, sender, packet, Drop.RUNT);
  if (packet.offloads & Offload.DEPARTURE) lcore.readClock();
  listPieces(lcore, packet);
  const mss = packet.offloads & Offload.MSS_MASK;
  if (mss > 0 && needsSegmenting(lcore, sender, packet, mss)) {
    if (packet.segmentsSent === 0 && deviceCanSegment(lcore, sender)) return post(lcore, sender, packet);
    return segmentInSoftware(lcore, sender, packet);
  }
  if (packet.length > Limit.FRAME) return drop(lcore, sender, packet, Drop.OVERSIZE);
  let needsSumming = false;
  if (sender.model === TxModel.SINGLE && packet.offloads & Offload.CHECKSUM) {
    readHeaders(lcore.segmenter, lcore.fragments, sender.tunnels);
    needsSumming = !baseCanDescribe(lcore.segmenter.layers, packet.length);
  }
  if (lcore.fragments.count > min(sender.maxBuffers, maxPieces(sender)) || (needsSumming && packet.isChained)) {
    if (!packet.flatten(lcore)) return false;
    sender.flattened++;
    listPieces(lcore, packet);
  }
  if (needsSumming) sumInSoftware(lcore, sender, packet);
  return post(lcore, sender, packet);
}
