import { RxCompletion } from "../abi/rx-completion";
import { DD_WORD, readBase, readFlex } from "../abi/single-queue";
import { now } from "../clock";
import { BaseRxWriteBack } from "../generated/BaseRxWriteBack";
import { Drop, FlexRx, Idpf, Limit, RxField, RxFormat, RxStatus } from "../generated/constants";
import { FlexRxWriteBack } from "../generated/FlexRxWriteBack";
import { Receiver } from "../generated/Receiver";
import { RxCompletionRecord } from "../generated/RxCompletion";
import { Sender } from "../generated/Sender";
import { REFILL_ENTRY } from "../ring/refill-queue";
import { raiseCounter, setWordAt, wordAt } from "../ring/tables";
import { PacketBurst } from "./burst";
import { Lcore } from "./lcore";
import { Packet } from "./packet";
import { reap } from "./reap";
import { refill } from "./refill";

class Completions {
  @inline static next(receiver: Receiver): RxCompletion {
    return changetype<RxCompletion>(receiver.descriptors + receiver.position.next * RxCompletionRecord.BYTES);
  }

  /** The length and header words. Reading them atomically makes the rest of a ready descriptor safe to read. */
  @inline static readyWord(completion: RxCompletion): u32 {
    return atomic.load<u32>(completion.address + RxCompletion.GEN_WORD);
  }

  @inline static isReady(receiver: Receiver, word: u32): bool {
    return ((word >> RxField.GEN_S) & 1) === receiver.position.phase;
  }
}

/**
 * The hot loop: a run of split-queue packets of one buffer each, from the same buffer queue and up to a wrap.
 * Returns the first packet that it did not fill.
 */
function receivePlain(receiver: Receiver, first: Packet, limit: Packet): Packet {
  const position = receiver.position;
  let completion = Completions.next(receiver);
  const source = Completions.readyWord(completion) & RxField.BUFQ_ID_M;
  const queueSet = source ? receiver.small : receiver.large;
  const expected = source | (position.phase << RxField.GEN_S);
  const payloads = queueSet.bufferRing.payloads;
  const ids = queueSet.bufferRing.position.size;
  const bufferBytes = queueSet.bufferRing.bufferBytes;
  const generation = queueSet.refill.backGeneration;
  const end = first.skip(min(first.distanceTo(limit), min(position.untilWrap, queueSet.refill.producer.untilWrap)));
  let entry = queueSet.refill.back;
  let packet = first;
  for (; packet !== end; packet = packet.next) {
    // Only the length remains if GEN and the buffer queue are as expected and there is no header buffer.
    const length = Completions.readyWord(completion) ^ expected;
    if (length > bufferBytes) break;
    if (!(completion.statusLow & RxStatus.EOF)) break;
    const id = completion.bufferId;
    if (id >= ids) break;
    const handle = wordAt<u32>(payloads, id);
    if (handle === 0) break;
    setWordAt<u32>(payloads, id, 0);
    store<u32>(entry, id | generation);
    entry += REFILL_ENTRY;
    packet.start(handle, length);
    packet.completion.copyFrom(completion.address);
    completion = completion.next;
  }
  position.advanceBy(first.distanceTo(packet));
  queueSet.refill.producer.advanceBy(first.distanceTo(packet));
  return packet;
}

/** Copies the next descriptor, in any format, if it is ready. */
function takeCompletion(receiver: Receiver, completion: RxCompletion): bool {
  const slot = Completions.next(receiver);
  if (receiver.format === RxFormat.SPLIT) {
    if (!Completions.isReady(receiver, Completions.readyWord(slot))) return false;
    completion.copyFrom(slot.address);
  } else {
    if (!(atomic.load<u32>(slot.address + DD_WORD) & RxStatus.DD)) return false;
    if (receiver.format === RxFormat.FLEX) readFlex(completion, changetype<FlexRxWriteBack>(slot));
    else readBase(completion, changetype<BaseRxWriteBack>(slot));
    completion.bufferId = receiver.position.next;
    // The slot is not posted again at once, and must not look ready a lap later.
    store<u32>(slot.address + DD_WORD, 0);
  }
  receiver.position.advance();
  return true;
}

function takeBuffer(table: usize, id: u32): u32 {
  const handle = wordAt<u32>(table, id);
  setWordAt<u32>(table, id, 0);
  return handle;
}

/** Any packet. False if none is ready, or if its descriptors made no sense and it was dropped. */
function receiveOne(lcore: Lcore, receiver: Receiver, packet: Packet): bool {
  const completion = packet.completion;
  let last: u32 = 0;
  let pieces: u32 = 0;
  let header: u32 = 0;
  while (pieces < Limit.RX_PIECES && takeCompletion(receiver, completion)) {
    const queueSet = completion.lengthWord & RxField.BUFQ_ID_M ? receiver.small : receiver.large;
    const bufferRing = queueSet.bufferRing;
    const id = completion.bufferId;
    if (pieces++ === 0) header = (completion.headerWord & ~RxField.RSC_M) | ((completion.status & RxStatus.HBO) << 16);
    if (id >= bufferRing.position.size || wordAt<u32>(bufferRing.payloads, id) === 0) break;
    const headerBytes = pieces === 1 && bufferRing.headers ? min(header & RxField.LEN_HDR_M, Idpf.HDR_BUF_SIZE) : 0;
    if (headerBytes > 0) last = packet.link(0, takeBuffer(bufferRing.headers, id), headerBytes);
    const payload = takeBuffer(bufferRing.payloads, id);
    if (completion.length > 0 || last === 0)
      last = packet.link(last, payload, min(completion.length, bufferRing.bufferBytes));
    else lcore.release(payload);
    queueSet.refill.push(id);
    if (completion.status & RxStatus.EOF) {
      // What the first descriptor said of the header joins what the last says of the packet.
      completion.headerWord |= header;
      completion.statusLow |= header >> 16;
      return true;
    }
  }
  if (last !== 0) lcore.release(packet.handle);
  if (pieces > 0) raiseCounter(receiver.drops, Drop.BAD_DESCRIPTOR);
  return false;
}

function refillBoth(lcore: Lcore, receiver: Receiver, atOnce: bool): bool {
  const hasLarge = refill(lcore, receiver.large, atOnce);
  return (receiver.format !== RxFormat.SPLIT || refill(lcore, receiver.small, atOnce)) && hasLarge;
}

/** Another thread's reading of the clock may be a little ahead of ours. */
const CLOCK_SLACK_NANOS: i64 = 1 << 27;

/** A descriptor has 32 bits of the time. The whole is the latest time with those bits that is not in the future. */
function widenTimestamps(first: Packet, end: Packet): void {
  const latest = <i64>now() + CLOCK_SLACK_NANOS;
  for (let packet = first; packet !== end; packet = packet.next) {
    const age: u32 = <u32>latest - packet.completion.time;
    packet.timestamp = <f64>(latest - <i64>age);
  }
}

/** Appends to the burst and returns how many packets. */
export function receive(lcore: Lcore, receiver: Receiver, burst: PacketBurst): u32 {
  if (!receiver.isRunning) return 0;
  const limit = burst.at(burst.capacity);
  let packet = burst.end;
  while (packet !== limit) {
    const reached = receiver.format === RxFormat.SPLIT ? receivePlain(receiver, packet, limit) : packet;
    if (reached !== packet) packet = reached;
    else if (receiveOne(lcore, receiver, packet)) packet = packet.next;
    else break;
  }
  const count = burst.indexOf(packet) - burst.count;
  if (count > 0 && burst.end.completion.timeFlags & FlexRx.TSTAMP_VALID) widenTimestamps(burst.end, packet);
  burst.count += count;
  // With nothing received the device may be waiting for the few buffers that are held back.
  if (!refillBoth(lcore, receiver, count === 0)) {
    reap(lcore, changetype<Sender>(receiver.partner));
    refillBoth(lcore, receiver, true);
  }
  return count;
}

/** Before the device is told of the queue. */
export function primeReceiver(receiver: Receiver): void {
  memory.fill(receiver.descriptors, 0, receiver.position.size * RxCompletionRecord.BYTES);
  receiver.position.rewind();
}
