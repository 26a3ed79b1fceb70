// Makes the frames that are due, in three stages: plan them, take their buffers, and write them.
import { dataOf } from "../driver/buffer-cache";
import { PacketBurst } from "../driver/burst";
import { Lcore } from "../driver/lcore";
import { Idpf, SizeClass } from "../generated/constants";
import { FrameTemplate } from "../generated/FrameTemplate";
import { PlannedFrame } from "../generated/PlannedFrame";
import { Stamper } from "../generated/Stamper";
import { TimetableRecord } from "../generated/Timetable";
import { TrafficFlow } from "../generated/TrafficFlow";
import { checksumOf, Sum, VECTOR } from "../packet/checksum";
import { copy } from "../packet/copy";
import { Fill } from "./fill";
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
    planned.template = template;
    if (isPaced) due = timetable.advance(changetype<FrameTemplate>(template).cost);
    template += FrameTemplate.BYTES;
    if (template === templatesEnd) template = stamper.templates;
  }
  stamper.template = template;
  return <u32>(at - stamper.plan) / PlannedFrame.BYTES;
}

/** Appends a packet for each planned frame until the pool is empty, and returns how many. */
function takeBuffers(lcore: Lcore, stamper: Stamper, burst: PacketBurst, count: u32): u32 {
  const small = lcore.cache(SizeClass.SMALL);
  const large = lcore.cache(SizeClass.LARGE);
  const first = burst.end;
  const end = first.skip(count);
  let packet = first;
  for (let at = stamper.plan; packet !== end; at += PlannedFrame.BYTES, packet = packet.next) {
    const planned = changetype<PlannedFrame>(at);
    const length = changetype<FrameTemplate>(planned.template).length;
    const cache = length <= Idpf.HDR_BUF_SIZE ? small : large;
    const handle = cache.count > 0 && length <= cache.mempool.bufferBytes ? cache.pop() : lcore.allocate(length);
    if (handle === 0) break;
    packet.start(handle, length);
    planned.data = dataOf(handle);
  }
  burst.count = burst.indexOf(packet);
  return first.distanceTo(packet);
}

/** Each checksum is the template's sum, plus that of what is written here (RFC 1624). */
function writeGenerated(stamper: Stamper, end: usize): void {
  const payloadAt = stamper.payloadAt;
  let identity = Signature.identityOf(stamper.stream, stamper.sequence);
  let nextFlow = stamper.flow;
  for (let at = stamper.plan; at !== end; at += PlannedFrame.BYTES, identity++) {
    const planned = changetype<PlannedFrame>(at);
    const template = changetype<FrameTemplate>(planned.template);
    const flow = changetype<TrafficFlow>(nextFlow);
    const data = planned.data;
    const headers = template.data;
    const signatureAt = template.signatureAt;
    // The shortest headers are nearly three vectors, and what is copied beyond their end is overwritten below.
    v128.store(data, v128.load(headers));
    v128.store(data, v128.load(headers, VECTOR), VECTOR);
    v128.store(data, v128.load(headers, 2 * VECTOR), 2 * VECTOR);
    for (let offset: u32 = 3 * VECTOR; offset < payloadAt; offset += VECTOR)
      v128.store(data + offset, v128.load(headers + offset));
    if (signatureAt !== payloadAt) Fill.write(data + payloadAt, data + signatureAt);

    const source = flow.source;
    const destination = flow.destination;
    const ports = flow.ports;
    store<u32>(data + stamper.sourceAt, source);
    store<u32>(data + stamper.destinationAt, destination);
    store<u32>(data + stamper.portsAt, ports);
    const addresses = <u64>source + destination;
    if (stamper.ipChecksumAt) store<u16>(data + stamper.ipChecksumAt, checksumOf(addresses + template.ipSum));

    const seal = Signature.sealOf(identity, planned.due);
    Signature.at(data + signatureAt).write(signatureAt - payloadAt, identity, seal);
    const signature = Signature.sumOf(identity, seal) << (<u64>((signatureAt & 1) << 3));
    const checksum = checksumOf(addresses + ports + signature + template.transportSum);
    store<u16>(data + stamper.transportChecksumAt, checksum ? checksum : stamper.zeroChecksum);

    nextFlow += TrafficFlow.BYTES;
    if (nextFlow === stamper.flowsEnd) nextFlow = stamper.flows;
  }
  stamper.flow = nextFlow;
}

/** The signature sums to the same as the bytes that it replaces, so every checksum stays right, in a tunnel too. */
function writeCaptured(stamper: Stamper, end: usize): void {
  let identity = Signature.identityOf(stamper.stream, stamper.sequence);
  for (let at = stamper.plan; at !== end; at += PlannedFrame.BYTES, identity++) {
    const planned = changetype<PlannedFrame>(at);
    const template = changetype<FrameTemplate>(planned.template);
    copy(planned.data, template.data, template.length);
    if (template.signatureAt === 0) continue;
    const seal = Signature.sealOf(identity, planned.due);
    const balance = Sum.fold(Sum.without(Sum.fold(Signature.sumOf(identity, seal))) + template.transportSum);
    Signature.at(planned.data + template.signatureAt).write(balance, identity, seal);
  }
}

/** Appends the frames that are due by `now`, up to `most`, for which the burst and the plan have room. Returns how many. */
export function stampDue(lcore: Lcore, stamper: Stamper, burst: PacketBurst, now: f64, most: u32): u32 {
  const template = stamper.template;
  copy(stamper.savedTimetable.address, stamper.timetable.address, TimetableRecord.BYTES);
  const due = planDue(stamper, now, most);
  const count = takeBuffers(lcore, stamper, burst, due);
  if (count < due) {
    // The frames that got no buffer stay due.
    copy(stamper.timetable.address, stamper.savedTimetable.address, TimetableRecord.BYTES);
    stamper.template = template;
    planDue(stamper, now, count);
  }
  const end = stamper.plan + count * PlannedFrame.BYTES;
  if (stamper.isCaptured) writeCaptured(stamper, end);
  else writeGenerated(stamper, end);
  stamper.sequence += count;
  return count;
}
