// `segment`. Nothing on the wire tells which frame a segment came from, so the frames go to the card in runs:
// any number that stay one frame each, and then at most one that may become several.
import { poll } from "../device/run";
import { Worker } from "../device/worker";
import { appendPacket } from "../driver/burst";
import { reap } from "../driver/reap";
import { send } from "../driver/tx";
import { CaptureRecord } from "../generated/CaptureRecord";
import { Fcs, Limit, Offload, SegmentationStop } from "../generated/constants";
import { FrameEntry } from "../generated/FrameEntry";
import { SegmentationState } from "../generated/SegmentationState";
import { copy } from "../packet/copy";
import { Ethernet, Ipv4, Udp } from "../packet/headers";
import { parse } from "../packet/parse";
import { FrameRing } from "../ring/frame-ring";
import { areEqual, endsInFcs, fcsOf } from "./fcs";

const SHORTEST_HEADERS: u32 = Ethernet.BYTES + Ipv4.BYTES + Udp.BYTES;
/** The driver may need a turn to read completions before it has room again. */
const MAX_IDLE_TURNS: u32 = 4;

function isSendable(record: CaptureRecord): bool {
  return record.isEthernet && record.missing === 0 && record.length > 0 && record.length <= Limit.SUPER_FRAME;
}

function endsRun(state: SegmentationState, record: CaptureRecord): bool {
  return record.length < SHORTEST_HEADERS || record.length > min(SHORTEST_HEADERS + state.mss, Limit.FRAME);
}

function pushRun(state: SegmentationState): void {
  const batch = state.batch;
  const burst = state.burst;
  reap(state.lcore, state.sender);
  while (state.pushed < batch.count && burst.count < burst.capacity) {
    const record = batch.at(state.pushed);
    if (!isSendable(record)) {
      state.pushed++;
      continue;
    }
    const data = appendPacket(state.lcore, burst, record.length);
    if (data === 0) return;
    copy(data, batch.dataOf(record), record.length);
    burst.at(burst.count - 1).offloads = state.mss | Offload.CHECKSUM;
    state.pushed++;
    if (endsRun(state, record)) return;
  }
}

/** What the card has not sent, such as an ICMP frame of 64 KB, is still part of the capture. */
function finishFrame(state: SegmentationState): void {
  const record = state.batch.at(state.finished++);
  if (!record.isEthernet) {
    state.unconvertible += 1;
  } else if (state.segments === 0) {
    const original = state.batch.dataOf(record);
    state.output.appendInPlaceOf(record, original, original, record.length);
    state.written += 1;
  }
  if (state.segments > 1) state.segmented += 1;
  state.segments = 0;
  state.frames += 1;
}

/** A trailer that ends in the right FCS keeps doing so in a changed frame. */
function renewUndeclaredFcs(state: SegmentationState, original: usize, sent: usize, length: u32): void {
  const frame = state.batch.frame;
  frame.reset(original, length);
  parse(frame, true);
  if (frame.end === 0 || frame.end + Limit.FCS_BYTES > length || areEqual(original, sent, length)) return;
  const body = length - Limit.FCS_BYTES;
  const table = state.output.crcTable;
  if (endsInFcs(table, original, length)) store<u32>(sent + body, fcsOf(table, sent, body));
}

/** False if the entry is not from the first unfinished frame, which the card has then left out. */
function takeSegment(state: SegmentationState, entry: FrameEntry): bool {
  const record = state.batch.at(state.finished);
  if (!isSendable(record)) return false;
  const original = state.batch.dataOf(record);
  const sent = FrameRing.bytesOf(entry);
  const staysOne = !endsRun(state, record);
  if (staysOne && !(entry.length === max(record.length, Limit.MIN_FRAME) && areEqual(original, sent, Ethernet.BYTES))) {
    return false;
  }
  if (entry.length === record.length && record.fcs === Fcs.NONE)
    renewUndeclaredFcs(state, original, sent, entry.length);
  state.output.appendInPlaceOf(record, original, sent, entry.length);
  state.written += 1;
  state.segments++;
  if (staysOne) finishFrame(state);
  return true;
}

function collect(state: SegmentationState): u32 {
  const ring = state.egress;
  let work: u32 = 0;
  for (; ring.peek().exists && state.finished < state.pushed && !state.output.isFull; work++) {
    if (takeSegment(state, ring.peek())) ring.skip();
    else finishFrame(state);
  }
  ring.release();
  return work;
}

/** Runs the driver and the device over the rest of the batch, and returns one of SegmentationStop. */
export function segmentCapturedFrames(state: SegmentationState): u32 {
  for (let idleTurns: u32 = 0; idleTurns < MAX_IDLE_TURNS; ) {
    if (state.output.isFull) return SegmentationStop.OUTPUT_FULL;
    if (state.finished === state.pushed) {
      if (state.egress.peek().exists) break;
      if (state.pushed === state.batch.count) return SegmentationStop.BATCH_DONE;
      pushRun(state);
    }
    let work = state.burst.count > 0 ? send(state.lcore, state.sender, state.burst) : 0;
    work += poll(changetype<Worker>(state.worker));
    work += collect(state);
    if (work === 0 && state.burst.count === 0) {
      for (; state.finished < state.pushed && !state.output.isFull; work++) finishFrame(state);
    }
    idleTurns = work > 0 ? 0 : idleTurns + 1;
  }
  return SegmentationStop.STALLED;
}
