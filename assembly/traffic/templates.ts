// Works out, once, what stamping a template needs to know.
import { TrafficLimit, Transport } from "../generated/constants";
import { FrameTemplate } from "../generated/FrameTemplate";
import { Stamper } from "../generated/Stamper";
import { TrafficFlow } from "../generated/TrafficFlow";
import { Sum, sum } from "../packet/checksum";
import { copy } from "../packet/copy";
import { parse } from "../packet/parse";
import { Fill } from "./fill";
import { Signature } from "./signature";
import { datagramSum, ipHeaderSum, isSound } from "./sums";

function prepareGenerated(stamper: Stamper, template: FrameTemplate, scratch: usize): void {
  const frame = stamper.frame;
  template.signatureAt = template.length - TrafficLimit.SIGNATURE_BYTES;
  copy(scratch, template.data, stamper.payloadAt);
  Fill.write(scratch + stamper.payloadAt, scratch + template.signatureAt, 0);
  copy(template.data, scratch, TrafficLimit.HEAD_BYTES);
  Signature.at(scratch + template.signatureAt).write(template.signatureAt - stamper.payloadAt, 0, 0);
  frame.reset(scratch, template.length);
  parse(frame, true);
  template.ipSum = ipHeaderSum(frame);
  template.transportSum = datagramSum(frame);
}

/** Only a sound TCP or UDP packet with payload enough gets a signature. */
function prepareCaptured(stamper: Stamper, template: FrameTemplate): void {
  const frame = stamper.frame;
  frame.reset(template.data, template.length);
  parse(frame, true);
  const kind = frame.transportKind;
  if ((kind !== Transport.TCP && kind !== Transport.UDP) || !isSound(frame)) return;
  const payloadAt = frame.headersEnd;
  if (payloadAt === 0 || payloadAt + TrafficLimit.SIGNATURE_BYTES > frame.end) return;
  template.signatureAt = frame.end - TrafficLimit.SIGNATURE_BYTES;
  template.transportSum = sum(template.data + template.signatureAt, TrafficLimit.SIGNATURE_BYTES);
}

/** `scratch` has room for any frame. */
export function prepareTemplates(stamper: Stamper, scratch: usize): void {
  for (let at = stamper.flows; at !== stamper.flowsEnd; at += TrafficFlow.BYTES) {
    const flow = changetype<TrafficFlow>(at);
    flow.ipSum = Sum.fold(<u64>flow.source + flow.destination);
    flow.transportSum = Sum.fold(<u64>flow.ipSum + flow.ports);
  }
  for (let at = stamper.templates; at !== stamper.templatesEnd; at += FrameTemplate.BYTES) {
    if (stamper.isCaptured) prepareCaptured(stamper, changetype<FrameTemplate>(at));
    else prepareGenerated(stamper, changetype<FrameTemplate>(at), scratch);
  }
}
