// Makes the frames that are due, in two stages: one takes their buffers, and the other writes them.
import { dataOf } from "../driver/buffer-cache";
import { PacketBurst } from "../driver/burst";
import { Lcore } from "../driver/lcore";
import { FrameTemplate } from "../generated/FrameTemplate";
import { PlannedFrame } from "../generated/PlannedFrame";
import { Stamper } from "../generated/Stamper";
import { TrafficFlow } from "../generated/TrafficFlow";
import { checksumOf, Sum, VECTOR } from "../packet/checksum";
import { copy } from "../packet/copy";
import { Fill } from "./fill";
import { Signature } from "./signature";

/** Returns the end of the plan. */
function planDue(lcore: Lcore, stamper: Stamper, burst: PacketBurst, now: f64, most: u32): usize {
  const timetable = stamper.timetable;
  const latest = timetable.open(now);
  const isPaced = timetable.nanosPerCost !== 0;
  const end = stamper.plan + most * PlannedFrame.BYTES;
  let packet = burst.end;
  let next = stamper.template;
  let at = stamper.plan;
  for (; at !== end && timetable.due <= latest; at += PlannedFrame.BYTES) {
    const template = changetype<FrameTemplate>(next);
    const handle = lcore.allocate(template.length);
    if (handle === 0) break;
    packet.start(handle, template.length);
    packet = packet.next;
    const planned = changetype<PlannedFrame>(at);
    planned.due = <i64>timetable.due;
    planned.template = next;
    planned.data = dataOf(handle);
    if (isPaced) timetable.advance(template.cost);
    next += FrameTemplate.BYTES;
    if (next === stamper.templatesEnd) next = stamper.templates;
  }
  stamper.template = next;
  burst.count = burst.indexOf(packet);
  return at;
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
  const end = planDue(lcore, stamper, burst, now, most);
  if (stamper.isCaptured) writeCaptured(stamper, end);
  else writeGenerated(stamper, end);
  const count = <u32>(end - stamper.plan) / PlannedFrame.BYTES;
  stamper.sequence += count;
  return count;
}
