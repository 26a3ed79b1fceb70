// Receives a burst in stages: take a packet from each descriptor, join those that are pieces of one, widen the
// timestamps, describe the packets, and post fresh buffers.
import { now } from "../clock";
import { Drop, FlexRx, Limit, RxField, RxFormat, RxStatus } from "../generated/constants";
import { Receiver } from "../generated/Receiver";
import { RxCompletionRecord } from "../generated/RxCompletion";
import { Sender } from "../generated/Sender";
import { REFILL_ENTRY } from "../ring/refill-queue";
import { raiseCounter, setWordAt, wordAt } from "../ring/tables";
import { PacketBurst } from "./burst";
import { describeReceived } from "./describe";
import { Lcore } from "./lcore";
import { Packet } from "./packet";
import { reap } from "./reap";
import { refill } from "./refill";
import { headerBufferOf, postedBuffer, queueSetOf, RxSlot } from "./rx-ring";

/** Another thread's reading of the clock may be a little ahead of ours. */
const CLOCK_SLACK_NANOS: u64 = 1 << 27;

/**
 * It has no call in it, so that its state stays in registers. One that `isMixed` looks up the buffer queue for each
 * descriptor. Any other keeps the first one's in registers too, and ends where that changes.
 */
class Run {
  @inline static take(
    receiver: Receiver,
    first: Packet,
    limit: Packet,
    format: u32,
    hasHeaders: bool,
    isMixed: bool,
  ): Packet {
    const position = receiver.position;
    const phase = position.phase;
    let index = position.next;
    let slot = RxSlot.at(receiver, index);
    let signature = slot.signature(format, phase);
    let queueSet = queueSetOf(receiver, signature);
    let payloads = queueSet.bufferRing.payloads;
    let headers = queueSet.bufferRing.headers;
    let bufferBytes = queueSet.bufferRing.bufferBytes;
    // The two buffer queues are equally long.
    const ids = queueSet.bufferRing.position.size;
    const generation = queueSet.refill.backGeneration;
    const most = min(first.distanceTo(limit), position.untilWrap);
    const end = first.skip(isMixed ? most : min(most, queueSet.refill.producer.untilWrap));
    let entry = queueSet.refill.back;
    let packet = first;
    while (packet !== end) {
      if (isMixed) {
        signature = slot.signature(format, phase);
        queueSet = queueSetOf(receiver, signature);
        payloads = queueSet.bufferRing.payloads;
        headers = queueSet.bufferRing.headers;
        bufferBytes = queueSet.bufferRing.bufferBytes;
      }
      const length = slot.length(format, signature);
      if (length > bufferBytes) break;
      const id = slot.bufferId(format, index++);
      if (format === RxFormat.SPLIT && id >= ids) break;
      const handle = wordAt<u32>(payloads, id);
      if (handle === 0) break;
      setWordAt<u32>(payloads, id, 0);
      if (isMixed) queueSet.refill.push(id);
      else store<u32>(entry, id | generation);
      entry += REFILL_ENTRY;
      if (hasHeaders) packet.startBehind(handle, length, headerBufferOf(headers, id), slot.headerBytes);
      else packet.start(handle, length);
      const endsPacket = slot.endsPacket;
      slot.copyTo(packet.completion, format, length);
      slot.markRead(format);
      slot = slot.next;
      packet = packet.next;
      if (!endsPacket) break;
    }
    const count = first.distanceTo(packet);
    position.advanceBy(count);
    if (!isMixed) queueSet.refill.producer.advanceBy(count);
    return packet;
  }
}

// The compiler makes the variants. Each has a function to itself, or the optimiser would fold them into one again.
function takeSplit(receiver: Receiver, first: Packet, limit: Packet): Packet {
  return Run.take(receiver, first, limit, RxFormat.SPLIT, false, false);
}

function takeWithHeaders(receiver: Receiver, first: Packet, limit: Packet): Packet {
  return Run.take(receiver, first, limit, RxFormat.SPLIT, true, false);
}

function takeMixed(receiver: Receiver, first: Packet, limit: Packet): Packet {
  return Run.take(receiver, first, limit, RxFormat.SPLIT, receiver.large.bufferRing.headers !== 0, true);
}

function takeFlex(receiver: Receiver, first: Packet, limit: Packet): Packet {
  return Run.take(receiver, first, limit, RxFormat.FLEX, false, false);
}

function takeBase(receiver: Receiver, first: Packet, limit: Packet): Packet {
  return Run.take(receiver, first, limit, RxFormat.BASE, false, false);
}

/**
 * Makes a packet of each ready descriptor, up to a wrap, and returns the first that it did not fill.
 * A descriptor without EOF is the last that it takes.
 */
function takeRun(receiver: Receiver, first: Packet, limit: Packet, isMixed: bool): Packet {
  if (receiver.format === RxFormat.FLEX) return takeFlex(receiver, first, limit);
  if (receiver.format === RxFormat.BASE) return takeBase(receiver, first, limit);
  if (isMixed) return takeMixed(receiver, first, limit);
  if (receiver.large.bufferRing.headers) return takeWithHeaders(receiver, first, limit);
  return takeSplit(receiver, first, limit);
}

/**
 * After a run that took nothing. A descriptor that is ready may have just come; but if it names no posted buffer, or
 * more bytes than one holds, it is dropped. False if none is ready.
 */
function passBadDescriptor(lcore: Lcore, receiver: Receiver): bool {
  const format = receiver.format;
  const slot = RxSlot.at(receiver, receiver.position.next);
  const signature = slot.signature(format, receiver.position.phase);
  if (!slot.isReady(format, signature)) return false;
  const queueSet = queueSetOf(receiver, signature);
  const id = slot.bufferId(format, receiver.position.next);
  const handle = postedBuffer(queueSet.bufferRing, id);
  if (handle !== 0) {
    if (slot.length(format, signature) <= queueSet.bufferRing.bufferBytes) return true;
    setWordAt<u32>(queueSet.bufferRing.payloads, id, 0);
    queueSet.refill.push(id);
    lcore.release(handle);
  }
  slot.markRead(format);
  receiver.position.advance();
  raiseCounter(receiver.drops, Drop.BAD_DESCRIPTOR);
  return true;
}

/** Chains the rest of a packet's buffers to its first. The device shows them all at once, so a gap drops the packet. */
function joinPieces(lcore: Lcore, receiver: Receiver, packet: Packet): bool {
  const piece = lcore.piece;
  let last = packet.handle;
  for (
    let pieces: u32 = 1;
    pieces < Limit.RX_PIECES && takeRun(receiver, piece, piece.next, false) !== piece;
    pieces++
  ) {
    if (piece.length > 0) last = packet.append(last, piece.handle, piece.data, piece.length);
    else lcore.release(piece.handle);
    if (!piece.endsPacket) continue;
    // What the first descriptor said of the header joins what the last says of the packet.
    piece.completion.headerWord |= packet.completion.headerWord & ~RxField.RSC_M;
    piece.completion.statusLow |= packet.completion.statusLow & RxStatus.HBO;
    packet.completion.copyFrom(piece.completion.address);
    return true;
  }
  lcore.release(packet.handle);
  raiseCounter(receiver.drops, Drop.BAD_DESCRIPTOR);
  return false;
}

/** A descriptor has 32 bits of the card's time. The whole is the latest time with those bits that is not in the future. */
function widenTimestamps(lcore: Lcore, first: Packet, end: Packet): void {
  const latest = lcore.timebase.cardTime(now()) + CLOCK_SLACK_NANOS;
  const latestHere = lcore.timebase.engineTime(latest);
  const period = 1 / lcore.timebase.rate;
  for (let packet = first; packet !== end; packet = packet.next) {
    const age: u32 = <u32>latest - packet.completion.time;
    packet.timestamp = latestHere - <f64>(<i64>age) * period;
  }
}

/** False if the pool ran out. */
function refillBoth(lcore: Lcore, receiver: Receiver, atOnce: bool): bool {
  const hasLarge = inline.always(refill(lcore, receiver.large, atOnce));
  if (receiver.format !== RxFormat.SPLIT) return hasLarge;
  return inline.always(refill(lcore, receiver.small, atOnce)) && hasLarge;
}

/** Appends to the burst and returns how many packets. */
export function receive(lcore: Lcore, receiver: Receiver, burst: PacketBurst): u32 {
  if (!receiver.isRunning) return 0;
  const first = burst.end;
  const limit = burst.at(burst.capacity);
  let packet = first;
  // Bounded, whatever is written to the ring meanwhile.
  for (let turns = receiver.position.size; packet !== limit && turns > 0; turns--) {
    // A first run that ends early has most often met a packet of the other size.
    const reached = takeRun(receiver, packet, limit, packet !== first);
    if (reached !== packet)
      packet =
        reached.previous.endsPacket || joinPieces(lcore, receiver, reached.previous) ? reached : reached.previous;
    else if (!passBadDescriptor(lcore, receiver)) break;
  }
  const count = first.distanceTo(packet);
  if (count > 0 && first.completion.timeFlags & FlexRx.TSTAMP_VALID) widenTimestamps(lcore, first, packet);
  if (burst.wantsDescriptions) describeReceived(lcore, first, packet);
  burst.count += count;
  assert(burst.count <= burst.capacity);
  // With nothing received the device may be waiting for the few buffers that are held back.
  receiver.isStarved = false;
  if (inline.always(refillBoth(lcore, receiver, count === 0))) return count;
  reap(lcore, changetype<Sender>(receiver.partner));
  receiver.isStarved = !refillBoth(lcore, receiver, true);
  receiver.starved += <u64>receiver.isStarved;
  return count;
}

/** Before the device is told of the queue. */
export function primeReceiver(receiver: Receiver): void {
  memory.fill(receiver.descriptors, 0, receiver.position.size * RxCompletionRecord.BYTES);
  receiver.position.rewind();
}
