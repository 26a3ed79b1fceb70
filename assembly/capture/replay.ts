// The steps of `replay` around the rings: put, judge, order and collect. Each returns how much it did.
import { CaptureRecord } from "../generated/CaptureRecord";
import { Drop, Limit, ReplayLimit } from "../generated/constants";
import { FrameEntry } from "../generated/FrameEntry";
import { PacketRecord } from "../generated/Packet";
import { ReplayOutcome } from "../generated/ReplayOutcome";
import { ReplayQueue } from "../generated/ReplayQueue";
import { ReplaySlot } from "../generated/ReplaySlot";
import { copy } from "../packet/copy";
import { FrameRing } from "../ring/frame-ring";
import { wordAt } from "../ring/tables";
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

/** Puts a burst of the batch's frames on the wire, up to the one at `end`. */
export function putReplayFrames(state: ReplayState, end: u32): u32 {
  const first = state.put;
  const last = min(end, first + Limit.BURST);
  let index = first;
  for (; index < last; index++) {
    const record = state.batch.at(index);
    const outcome = state.outcomeAt(index);
    outcome.isOnWire = record.isEthernet && record.length <= Limit.SUPER_FRAME;
    if (!outcome.isOnWire) outcome.drop = record.isEthernet ? Drop.OVERSIZE : ReplayLimit.LINK_TYPE_DROP;
    else if (!put(state, record)) break;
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
  let index = first;
  for (; index < state.put; index++) {
    const outcome = state.outcomeAt(index);
    if (!outcome.isOnWire) continue;
    if (state.verdictPosition === released) break;
    const entry = ring.entryAt(state.verdictPosition);
    noteVerdict(outcome, entry);
    state.verdictPosition += FrameRing.spanOf(entry.length);
  }
  state.judged = index;
  return index - first;
}

/**
 * The device holds on to a frame whose segments outnumber the Rx buffers, until some have been sent on. It noted the
 * verdict at the first segment, so a full burst of them proves that the verdict can be read.
 */
function readsVerdictEarly(state: ReplayState, outcome: ReplayOutcome): bool {
  if (state.orderedSegments > 0) return true;
  const entry = state.ingress.entryAt(state.verdictPosition);
  if (entry.segments < 2 || entry.drop !== Drop.NONE || entry.queue >= state.queueCount) return false;
  const received = state.queueAt(entry.queue).received;
  noteVerdict(outcome, entry);
  return received.count === received.capacity;
}

/** Gives the next packet of a frame its place in the output. False if it has not come, or has nowhere to go. */
function orderPacket(state: ReplayState, outcome: ReplayOutcome): bool {
  const queue = state.queueAt(outcome.queue);
  const outgoing = queue.outgoing;
  const output = state.output;
  if (queue.taken === queue.received.count || outgoing.count === outgoing.capacity) return false;
  if (queue.slotsGiven - queue.slotsFilled === ReplayLimit.SLOTS || (output.exists && output.isFull)) return false;
  const packet = queue.received.at(queue.taken++);
  inline.always(copy(outgoing.at(outgoing.count++).address, packet.address, PacketRecord.BYTES));
  const slot = slotAt(queue, queue.slotsGiven++);
  slot.record = state.ordered;
  slot.length = packet.length;
  if (output.exists) slot.position = output.reserve(state.batch.at(state.ordered), packet.length);
  if (state.orderedSegments++ === 0) outcome.completion.copyFrom(packet.completion.address);
  state.countPacket(packet.completion);
  queue.packets += 1;
  state.inside++;
  return true;
}

/** Counts the received packets in the order of their frames, and moves them to the bursts that are to be sent. */
export function orderReplayPackets(state: ReplayState): u32 {
  let work: u32 = 0;
  for (; state.ordered < state.put && state.ordered <= state.judged; work++) {
    const outcome = state.outcomeAt(state.ordered);
    if (state.ordered === state.judged && !(outcome.isOnWire && readsVerdictEarly(state, outcome))) break;
    if (outcome.drop !== Drop.NONE) {
      state.countDrop(outcome.drop);
    } else {
      if (!inline.always(orderPacket(state, outcome))) break;
      if (state.orderedSegments < outcome.segments) continue;
      state.bytes += <f64>state.batch.at(state.ordered).length;
      if (outcome.segments > 1) state.segmented += 1;
    }
    state.frames += 1;
    state.orderedSegments = 0;
    state.ordered++;
  }
  for (let index: u32 = 0; index < state.queueCount; index++) {
    const queue = state.queueAt(index);
    queue.received.removeFront(queue.taken);
    queue.taken = 0;
  }
  return work;
}

function collect(state: ReplayState, entry: FrameEntry): void {
  const queue = state.queueAt(min(entry.queue, ReplayLimit.QUEUES - 1));
  const slot = slotAt(queue, queue.slotsFilled);
  if (queue.slotsFilled === queue.slotsGiven || slot.length !== entry.length) {
    state.hasStrayFrame = true;
    return;
  }
  queue.slotsFilled++;
  state.inside--;
  if (!state.output.exists) return;
  const record = state.batch.at(slot.record);
  state.output.fill(slot.position, record, state.batch.dataOf(record), FrameRing.bytesOf(entry), entry.length);
}

/** Takes the frames that the card has sent, each to its place in the output. */
export function collectReplayFrames(state: ReplayState): u32 {
  let work: u32 = 0;
  for (let index: u32 = 0; index < state.egressCount; index++) {
    const ring = wordAt<FrameRing>(state.egress, index);
    for (let entry = ring.peek(); entry.exists; entry = ring.peek()) {
      inline.always(collect(state, entry));
      ring.skip();
      work++;
    }
    ring.release();
  }
  if (state.inside === 0 && state.output.exists) state.output.written = state.output.reserved;
  return work;
}
