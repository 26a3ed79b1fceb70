// Makes the frames that are due, in three stages: plan them, take their buffers, and write them.
import { BufferCache, dataOf } from "../driver/buffer-cache";
import { PacketBurst } from "../driver/burst";
import { Lcore } from "../driver/lcore";
import { Packet } from "../driver/packet";
import { Idpf, SizeClass, TrafficLimit } from "../generated/constants";
import { FrameTemplate } from "../generated/FrameTemplate";
import { PlannedFrame } from "../generated/PlannedFrame";
import { Stamper } from "../generated/Stamper";
import { TimetableRecord } from "../generated/Timetable";
import { TrafficFlow } from "../generated/TrafficFlow";
import { checksumOf, Sum, VECTOR } from "../packet/checksum";
import { copy } from "../packet/copy";
import { Fill } from "./fill";
import { FillNote } from "./fill-note";
import { Signature } from "./signature";
import { Timetable } from "./timetable";

/** Lists up to `most` frames that are due, and returns how many. */
function planDue(stamper: Stamper, now: f64, most: u32): u32 {
  const timetable = stamper.timetable;
  const latest = timetable.open(now);
  const isPaced = timetable.nanosPerCost !== 0;
  const templatesEnd = stamper.templatesEnd;
  const end = stamper.plan + most * PlannedFrame.BYTES;
  let template = stamper.template;
  let due = timetable.due;
  let at = stamper.plan;
  for (; at !== end && due <= latest; at += PlannedFrame.BYTES) {
    const planned = changetype<PlannedFrame>(at);
    planned.due = Timetable.wholeNanos(due);
    planned.template = changetype<FrameTemplate>(template);
    if (isPaced) due = timetable.advance(planned.template.cost);
    template += FrameTemplate.BYTES;
    if (template === templatesEnd) template = stamper.templates;
  }
  stamper.template = template;
  return <u32>(at - stamper.plan) / PlannedFrame.BYTES;
}

function startPacket(packet: Packet, handle: u32, template: FrameTemplate): void {
  const length = template.length;
  packet.place(handle, dataOf(handle) + template.room - length, length);
}

/** Gives planned frames the buffers that one cache has at hand, for as long as they are the right size. Returns the next packet. */
function takeRun(cache: BufferCache, leastBytes: u32, plan: usize, first: Packet, limit: Packet): Packet {
  const span = cache.mempool.bufferBytes - leastBytes;
  const end = first.skip(min(first.distanceTo(limit), cache.count));
  let spare = cache.top;
  let packet = first;
  for (let at = plan; packet !== end; at += PlannedFrame.BYTES, packet = packet.next) {
    const template = changetype<PlannedFrame>(at).template;
    if (template.room - leastBytes > span) break;
    spare -= sizeof<u32>();
    inline.always(startPacket(packet, load<u32>(spare), template));
  }
  cache.count -= first.distanceTo(packet);
  return packet;
}

/** Starts a packet for each planned frame until the pool is empty, and returns how many. */
function takeBuffers(lcore: Lcore, stamper: Stamper, first: Packet, count: u32): u32 {
  const end = first.skip(count);
  let packet = first;
  while (packet !== end) {
    const at = stamper.plan + first.distanceTo(packet) * PlannedFrame.BYTES;
    const template = changetype<PlannedFrame>(at).template;
    const isSmall = template.room <= Idpf.HDR_BUF_SIZE;
    const cache = lcore.cache(isSmall ? SizeClass.SMALL : SizeClass.LARGE);
    const reached = inline.always(takeRun(cache, isSmall ? 0 : Idpf.HDR_BUF_SIZE + 1, at, packet, end));
    if (reached !== packet) {
      packet = reached;
      continue;
    }
    const handle = lcore.allocate(template.room);
    if (handle === 0) break;
    startPacket(packet, handle, template);
    packet = packet.next;
  }
  return first.distanceTo(packet);
}

/** Everything before the signature, as the template has it. The smallest buffer has room for a whole head. */
function writeBody(stamper: Stamper, data: usize, template: FrameTemplate, signatureAt: u32): void {
  const head = template.data;
  v128.store(data, v128.load(head));
  v128.store(data, v128.load(head, VECTOR), VECTOR);
  v128.store(data, v128.load(head, 2 * VECTOR), 2 * VECTOR);
  v128.store(data, v128.load(head, 3 * VECTOR), 3 * VECTOR);
  if (signatureAt <= 4 * VECTOR) return;
  v128.store(data, v128.load(head, 4 * VECTOR), 4 * VECTOR);
  v128.store(data, v128.load(head, 5 * VECTOR), 5 * VECTOR);
  const filled = template.room > template.length ? FillNote.before(data).exchange(stamper.noteKey, signatureAt) : 0;
  const start = max(filled, TrafficLimit.HEAD_BYTES);
  if (signatureAt > start) Fill.write(data + start, data + signatureAt, start - stamper.payloadAt);
}

/** Each checksum is the template's sum, plus that of what is written here (RFC 1624). */
function writeGenerated(stamper: Stamper, first: Packet, end: usize): void {
  let identity = Signature.identityOf(stamper.stream, stamper.sequence);
  let nextFlow = stamper.flow;
  let packet = first;
  for (let at = stamper.plan; at !== end; at += PlannedFrame.BYTES, packet = packet.next, identity++) {
    const planned = changetype<PlannedFrame>(at);
    const template = planned.template;
    const flow = changetype<TrafficFlow>(nextFlow);
    const data = packet.data;
    const signatureAt = template.signatureAt;
    inline.always(writeBody(stamper, data, template, signatureAt));

    store<u32>(data + stamper.sourceAt, flow.source);
    store<u64>(data + stamper.destinationAt, load<u64>(flow.destinationAddress));
    const ipChecksumAt = stamper.ipChecksumAt;
    const ipSum = flow.ipSum + template.ipSum;
    if (ipChecksumAt) store<u16>(data + ipChecksumAt, ~(ipSum + (ipSum >> 16)));

    const seal = Signature.sealOf(identity, planned.due);
    Signature.at(data + signatureAt).write(signatureAt - stamper.payloadAt, identity, seal);
    const signature = Signature.sumOf(identity, seal) << (<u64>((signatureAt & 1) << 3));
    let checksum = checksumOf(signature + (flow.transportSum + template.transportSum));
    if (checksum === 0) checksum = stamper.zeroChecksum;
    store<u16>(data + stamper.transportChecksumAt, checksum);

    nextFlow += TrafficFlow.BYTES;
    if (nextFlow === stamper.flowsEnd) nextFlow = stamper.flows;
  }
  stamper.flow = nextFlow;
}

/** The signature sums to the same as the bytes that it replaces, so every checksum stays right, in a tunnel too. */
function writeCaptured(stamper: Stamper, first: Packet, end: usize): void {
  let packet = first;
  let identity = Signature.identityOf(stamper.stream, stamper.sequence);
  for (let at = stamper.plan; at !== end; at += PlannedFrame.BYTES, packet = packet.next, identity++) {
    const planned = changetype<PlannedFrame>(at);
    const template = planned.template;
    copy(packet.data, template.data, template.length);
    if (template.signatureAt === 0) continue;
    const seal = Signature.sealOf(identity, planned.due);
    const balance = Sum.fold(Sum.without(Sum.fold(Signature.sumOf(identity, seal))) + template.transportSum);
    Signature.at(packet.data + template.signatureAt).write(balance, identity, seal);
  }
}

/** Appends the frames that are due by `now`, up to `most`, for which the burst and the plan have room. Returns how many. */
export function stampDue(lcore: Lcore, stamper: Stamper, burst: PacketBurst, now: f64, most: u32): u32 {
  const template = stamper.template;
  copy(stamper.savedTimetable.address, stamper.timetable.address, TimetableRecord.BYTES);
  const due = planDue(stamper, now, most);
  const first = burst.end;
  const count = takeBuffers(lcore, stamper, first, due);
  burst.count += count;
  if (count < due) {
    // The frames that got no buffer stay due.
    copy(stamper.timetable.address, stamper.savedTimetable.address, TimetableRecord.BYTES);
    stamper.template = template;
    planDue(stamper, now, count);
  }
  const end = stamper.plan + count * PlannedFrame.BYTES;
  if (stamper.isCaptured) writeCaptured(stamper, first, end);
  else writeGenerated(stamper, first, end);
  stamper.sequence += count;
  return count;
}
