// The steps of `replay` around the rings: put, judge, order and collect. Each returns how much it did.
import { CaptureRecord } from "../generated/CaptureRecord";
import { Drop, Limit, ReplayLimit } from "../generated/constants";
import { FrameEntry } from "../generated/FrameEntry";
import { ReplayOutcome } from "../generated/ReplayOutcome";
import { ReplayQueue } from "../generated/ReplayQueue";
import { ReplaySlot } from "../generated/ReplaySlot";
import { FrameRing } from "../ring/frame-ring";
import { wordAt } from "../ring/tables";
import { CaptureBatch } from "./batch";
import { CaptureOutput } from "./output";
import { ReplayState } from "./replay-state";
import { putFrame } from "./wire";

function slotAt(queue: ReplayQueue, count: u32): ReplaySlot {
  return changetype<ReplaySlot>(queue.slots + (count & (ReplayLimit.SLOTS - 1)) * ReplaySlot.BYTES);
}

/** False if the ring is full. */
function put(state: ReplayState, record: CaptureRecord): bool {
  const ring = state.ingress;
  // Verdicts that have not been read lie in room that the device has already given back.
  if (ring.written + FrameRing.spanOf(record.length) - state.verdictPosition > ring.capacity) return false;
  return inline.always(putFrame(state.batch, record, ring, state.mtu));
}

/**
 * Moves an empty ring on to the start of its next lap, so that each burst uses the same bytes, which are in the cache.
 * Both of its ends must be on this thread.
 */
function rewind(ring: FrameRing): void {
  if (ring.released !== ring.written) return;
  const start = (ring.written + ring.capacity - 1) & ~(ring.capacity - 1);
  ring.written = ring.published = ring.knownPublished = start;
  ring.read = ring.released = ring.knownReleased = start;
}

/** Puts a burst of the batch's frames on the wire, up to the one at `end`. */
export function putReplayFrames(state: ReplayState, end: u32): u32 {
  if (state.runsDevice && state.verdictPosition === state.ingress.written) {
    rewind(state.ingress);
    rewind(wordAt<FrameRing>(state.egress, 0));
    state.verdictPosition = state.ingress.written;
  }
  const first = state.put;
  const last = min(end, first + Limit.BURST);
  let index = first;
  for (; index < last; index++) {
    const record = state.batch.at(index);
    const outcome = state.outcomeAt(index);
    outcome.isOnWire = record.isEthernet && record.length <= Limit.SUPER_FRAME;
    if (!outcome.isOnWire) outcome.drop = record.isEthernet ? Drop.OVERSIZE : ReplayLimit.LINK_TYPE_DROP;
    else if (!inline.always(put(state, record))) break;
  }
  state.put = index;
  state.ingress.publish();
  return index - first;
}

function noteVerdict(outcome: ReplayOutcome, entry: FrameEntry): void {
  outcome.drop = entry.drop;
  outcome.queue = entry.queue;
  outcome.segments = entry.segments;
}

/** Reads the verdicts that the device has left in the ingress ring. */
export function judgeReplayFrames(state: ReplayState): u32 {
  const ring = state.ingress;
  const released = atomic.load<u32>(ring.releasedAddress);
  const first = state.judged;
  const end = state.put;
  let index = first;
  let position = state.verdictPosition;
  for (; index < end; index++) {
    const outcome = state.outcomeAt(index);
    if (!outcome.isOnWire) continue;
    if (position === released) break;
    const entry = ring.entryAt(position);
    position += FrameRing.spanOf(entry.length);
    inline.always(noteVerdict(outcome, entry));
  }
  state.judged = index;
  state.verdictPosition = position;
  return index - first;
}

/**
 * The device holds on to a frame whose segments outnumber the Rx buffers, until some have been sent on. It noted the
 * verdict at the first segment, so a full burst of them proves that the verdict can be read.
 */
function readsVerdictEarly(state: ReplayState, outcome: ReplayOutcome): bool {
  const entry = state.ingress.entryAt(state.verdictPosition);
  if (entry.segments < 2 || entry.drop !== Drop.NONE || entry.queue >= state.queueCount) return false;
  const received = state.queueAt(entry.queue).received;
  noteVerdict(outcome, entry);
  return received.count === received.capacity;
}

/** Gives the next packet of a frame its place in the output. False if it has not come, or has nowhere to go. */
function orderPacket(state: ReplayState, record: CaptureRecord, outcome: ReplayOutcome, isFirst: bool): bool {
  const queue = state.queueAt(outcome.queue);
  const received = queue.received;
  const outgoing = queue.outgoing;
  const output = state.output;
  const taken = queue.taken;
  const waiting = outgoing.count;
  const given = queue.slotsGiven;
  if (taken === received.count || waiting === outgoing.capacity) return false;
  if (given - queue.slotsFilled === ReplayLimit.SLOTS || (output.exists && output.isFull)) return false;
  const packet = received.at(taken);
  const length = packet.length;
  const slot = slotAt(queue, given);
  outgoing.at(waiting).copyFrom(packet);
  outgoing.count = waiting + 1;
  queue.taken = taken + 1;
  queue.slotsGiven = given + 1;
  slot.record = <u32>(record.address - state.batch.address);
  slot.length = length;
  if (output.exists) slot.position = output.reserve(record, length);
  if (isFirst) outcome.completion.copyFrom(packet.completion.address);
  state.countPacket(packet.completion);
  return true;
}

/** Counts the received packets in the order of their frames, and moves them to the bursts that are to be sent. */
export function orderReplayPackets(state: ReplayState): u32 {
  const batch = state.batch;
  const judged = state.judged;
  const end = min(state.put, judged + 1);
  const first = state.ordered;
  let index = first;
  let segments = state.orderedSegments;
  let packets: u32 = 0;
  let bytes: u32 = 0;
  while (index < end) {
    const outcome = state.outcomeAt(index);
    if (index === judged && segments === 0 && !(outcome.isOnWire && readsVerdictEarly(state, outcome))) break;
    if (outcome.drop !== Drop.NONE) {
      state.countDrop(outcome.drop, index - first);
    } else {
      const record = batch.at(index);
      if (!inline.always(orderPacket(state, record, outcome, segments === 0))) break;
      packets++;
      if (++segments < outcome.segments) continue;
      bytes += record.length;
      if (segments > 1) state.segmented += 1;
    }
    segments = 0;
    index++;
  }
  state.ordered = index;
  state.orderedSegments = segments;
  state.inside += packets;
  state.frames += <f64>(index - first);
  state.bytes += <f64>bytes;
  for (let number: u32 = 0; number < state.queueCount; number++) {
    const queue = state.queueAt(number);
    queue.received.removeFront(queue.taken);
    queue.packets += <f64>queue.taken;
    queue.taken = 0;
  }
  return packets + index - first;
}

/** False if the frame is not the one that its queue sent next. */
function collect(state: ReplayState, batch: CaptureBatch, output: CaptureOutput, entry: FrameEntry, length: u32): bool {
  const queue = state.queueAt(min(entry.queue, ReplayLimit.QUEUES - 1));
  const filled = queue.slotsFilled;
  const slot = slotAt(queue, filled);
  if (filled === queue.slotsGiven || slot.length !== length) return false;
  queue.slotsFilled = filled + 1;
  if (!output.exists) return true;
  const record = changetype<CaptureRecord>(batch.address + slot.record);
  output.fill(slot.position, record, batch.dataOf(record), FrameRing.bytesOf(entry), length);
  return true;
}

/** Takes the frames that the card has sent, each to its place in the output. */
export function collectReplayFrames(state: ReplayState): u32 {
  const batch = state.batch;
  const output = state.output;
  let count: u32 = 0;
  for (let index: u32 = 0; index < state.egressCount; index++) {
    const ring = wordAt<FrameRing>(state.egress, index);
    let at = ring.read;
    if (!ring.hasEntryAt(at)) continue;
    for (const end = ring.knownPublished; at !== end; count++) {
      const entry = ring.entryAt(at);
      const length = entry.length;
      at += FrameRing.spanOf(length);
      if (!inline.always(collect(state, batch, output, entry, length))) state.hasStrayFrame = true;
    }
    ring.read = at;
    ring.release();
  }
  state.inside -= count;
  if (state.inside === 0 && output.exists) output.written = output.reserved;
  return count;
}
