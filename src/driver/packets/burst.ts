import { RxCompletion } from "../../abi/descriptors.js";
import { FlagWord, HeaderMark, Offload, Packet, PacketBurst } from "../../abi/records/driver.js";
import { validateInteger } from "../../engine/validation.js";
import { DriverLimit } from "../config.js";
import type { Lcore } from "../memory/lcore.js";
import { checkGrowth, checkLength, checkTrim, lengthOf, noBuffer, noPacket } from "./arguments.js";
import { checkChoices, FREE, stageChoices, stageOutput } from "./choices.js";
import { RxFlag } from "./flags.js";
import { decodeMetadata, type RxMetadata } from "./metadata.js";
import { offloadWord, type TxOffloads } from "./offloads.js";

// Indexes into a burst's record, as 32-bit words. Those of a packet's fields count from the packet.
const WORD = Int32Array.BYTES_PER_ELEMENT;
const COUNT = PacketBurst.offsets.count / WORD;
const REFUSED = PacketBurst.offsets.refused / WORD;
const FIRST_PACKET = PacketBurst.bytes / WORD;
const PACKET_WORDS = Packet.bytes / WORD;
const DATA = Packet.offsets.data / WORD;
const LENGTH = Packet.offsets.length / WORD;
const OFFLOADS = Packet.offsets.offloads / WORD;
const L3 = Packet.offsets.l3 / WORD;
const L4 = Packet.offsets.l4 / WORD;
const FLAGS = Packet.offsets.flags / WORD;
const COMPLETION = Packet.offsets.completion / WORD;
const HASH = COMPLETION + RxCompletion.offsets.hash1 / WORD;
const LAST_MARK = HeaderMark.UNCACHED;
const FLAGS_KNOWN = FlagWord.KNOWN;
const WITH_VALUES = Offload.TAG1 | Offload.TAG2 | Offload.DEPARTURE;

/** What a burst reads while it has no record. */
const NO_RECORD = new Int32Array(FIRST_PACKET);

function cut(frame: Uint8Array, step: number): Uint8Array[] {
  return Array.from({ length: Math.ceil(frame.length / step) }, (_, at) => frame.subarray(at * step, (at + 1) * step));
}

/** Packets in the driver's buffers, in order: what queues send and receive. */
export class Burst {
  /** The most packets that it can hold. */
  readonly capacity: number;
  readonly #lcore: Lcore;
  /** 0 while it is empty and has no record. */
  #address = 0;
  #words: Int32Array = NO_RECORD;

  /** @internal */
  constructor(lcore: Lcore, capacity: number) {
    this.capacity = validateInteger("a burst's capacity", capacity, 1, DriverLimit.BURST);
    this.#lcore = lcore;
  }

  /** The packets that it holds. */
  get length(): number {
    return this.#words[COUNT] as number;
  }

  /** The NIC's whole memory, in which `offset` and its like count. Read it once a burst, and write only inside your packets. */
  get view(): DataView {
    return this.#lcore.instance.view;
  }

  /** Copies a frame in. False when the burst or the pool is full. */
  push(frame: Uint8Array, offloads?: TxOffloads): boolean {
    const length = checkLength(lengthOf(frame));
    const step = this.#lcore.exports.pieceBytes(this.#lcore.address, length);
    if (step < length) return this.pushFragments(cut(frame, step), offloads);
    const data = this.#append(length, offloads);
    if (data !== 0) this.#lcore.instance.write(data, frame);
    return data !== 0;
  }

  /** Copies a frame in with each piece in a buffer of its own, for the card to gather. False when the burst or the pool is full. */
  pushFragments(fragments: readonly Uint8Array[], offloads?: TxOffloads): boolean {
    if (!Array.isArray(fragments)) throw new TypeError("fragments must be an array of Uint8Array");
    const pieces: readonly Uint8Array[] = fragments.filter((piece) => lengthOf(piece) > 0);
    checkLength(pieces.reduce((total, { length }) => total + length, 0));
    validateInteger("the number of fragments", pieces.length, 1, DriverLimit.FRAGMENTS);
    const { exports, instance, address } = this.#lcore;
    const index = this.length;
    let data = 0;
    for (const piece of pieces) {
      data =
        data === 0
          ? this.#append(piece.length, offloads)
          : exports.appendFragment(address, this.#address, data, piece.length) >>> 0;
      if (data === 0) {
        exports.freePackets(address, this.recordFor(this.#lcore), index);
        this.#lcore.reap();
        return false;
      }
      instance.write(data, piece);
    }
    return true;
  }

  /** Appends a packet to be written in place, every byte of it. Undefined when the burst or the pool is full. */
  reserve(length: number, offloads?: TxOffloads): Uint8Array | undefined {
    const data = this.#append(checkLength(length), offloads);
    return data === 0 ? undefined : this.#lcore.instance.viewOf(data, length);
  }

  /** Replaces what is asked for a packet. A received packet asks for nothing. */
  setOffloads(index: number, offloads: TxOffloads): void {
    this.#ask(this.#packet(index), offloadWord(offloads, this.#lcore.canPace), offloads);
  }

  /** Replaces what is asked for every packet that is in the burst now. */
  setAllOffloads(offloads: TxOffloads): void {
    this.#askAll(FIRST_PACKET, this.length, offloadWord(offloads, this.#lcore.canPace), offloads);
  }

  /** Where a packet starts in `view`, until it is sent, freed, grown or trimmed. One in several buffers is first moved into one. */
  offset(index: number): number {
    const packet = this.#packet(index);
    const data = this.#word(packet, DATA);
    // A chain reads as 0, and an address from 2 GiB on as less.
    return data > 0 ? data : this.#join(packet);
  }

  /** Where a packet's outermost IP header starts in `view`, behind up to two VLAN tags; 0 if it has none. */
  l3Offset(index: number): number {
    const packet = this.#packet(index);
    const header = this.#word(packet, L3);
    return header > LAST_MARK ? header : this.#findHeader(packet, L3);
  }

  /**
   * Where the TCP, UDP, SCTP or ICMP header behind that IP header and its extension headers starts in `view`. It is 0
   * for any other protocol and for every fragment. Of a packet that is cut short, only four bytes are sure to be there.
   */
  l4Offset(index: number): number {
    const packet = this.#packet(index);
    const header = this.#word(packet, L4);
    return header > LAST_MARK ? header : this.#findHeader(packet, L4);
  }

  /** What the device said of a packet as it arrived, as bits of `RxFlag`; 0 for one that was not received. */
  flags(index: number): number {
    const packet = this.#packet(index);
    return (this.#word(packet, FLAGS) || this.#findFlags(packet)) ^ FLAGS_KNOWN;
  }

  /** A packet as an array of its own, valid as long as its `offset` is. Unlike `offset`, each call allocates. */
  bytes(index: number): Uint8Array {
    return this.#lcore.instance.viewOf(this.offset(index), this.byteLength(index));
  }

  /** A packet's length in bytes, with no frame check sequence. */
  byteLength(index: number): number {
    return this.#word(this.#packet(index), LENGTH);
  }

  /** The hash by which RSS chose a packet's queue; 0 for a packet that was not hashed. */
  rssHash(index: number): number {
    return this.#word(this.#packet(index), HASH) >>> 0;
  }

  /** When a packet arrived, in nanoseconds on the clock of `nic.now()`. It is 0 without the `timestamps` or `ptp` option. */
  timestamp(index: number): number {
    if (!(this.flags(index) & RxFlag.TIMESTAMP)) return 0;
    return this.view.getFloat64(this.#addressOf(this.#packet(index)) + Packet.offsets.timestamp, true);
  }

  /** All that the device said of a packet, as a new object. */
  metadata(index: number): RxMetadata {
    const { instance, packetTypes } = this.#lcore;
    return decodeMetadata(RxCompletion.at(instance, this.#addressOf(this.#packet(index) + COMPLETION)), packetTypes);
  }

  /** Adds `count` zero bytes before a packet, and returns its new `offset`. The first 288 need no copy, less any split headers. */
  growStart(index: number, count: number): number {
    return this.#resize(index, checkGrowth(count, this.byteLength(index)), 0);
  }

  /** Adds `count` zero bytes behind a packet, and returns its `offset`, which changes if its buffer lacked the room. */
  growEnd(index: number, count: number): number {
    return this.#resize(index, 0, checkGrowth(count, this.byteLength(index)));
  }

  /** Removes a packet's first `count` bytes, but never all of them, and returns its new `offset`. */
  trimStart(index: number, count: number): number {
    return this.#resize(index, 0 - checkTrim(count, this.byteLength(index)), 0);
  }

  /** Removes a packet's last `count` bytes, but never all of them, and returns its `offset`. */
  trimEnd(index: number, count: number): number {
    return this.#resize(index, 0, 0 - checkTrim(count, this.byteLength(index)));
  }

  /**
   * Moves packet `i` to the end of `outputs[choices[i]]`, or frees it if its choice is 255. Nothing is copied and the
   * order is kept. A packet stays here if its output is full, or is this burst. Returns how many packets left.
   * If an argument is wrong, no packet moves.
   */
  dispatch(choices: ArrayLike<number>, outputs: readonly Burst[]): number {
    const count = this.length;
    checkChoices(choices, count);
    this.#prepareOutputs(outputs);
    if (count === 0) return 0;
    const { exports, instance, address } = this.#lcore;
    for (let choice = 0; choice < outputs.length; choice++)
      stageOutput(instance, choice, (outputs[choice] as Burst).#address);
    const staged = stageChoices(instance, choices, count, outputs.length);
    return exports.dispatchPackets(address, this.#address, staged, instance.staging | 0);
  }

  /** Gives the buffers back and empties the burst. */
  free(): void {
    if (this.#address !== 0) this.#lcore.exports.freePackets(this.#lcore.address, this.#address, 0);
  }

  /** @internal The packets that the latest send or dispatch had no room for. */
  get refused(): number {
    return this.#words[REFUSED] as number;
  }

  /** @internal Has the card note in a latch when it sends the packet. */
  askTimestamp(index: number, latch: number): void {
    this.#words[this.#packet(index) + OFFLOADS] = Offload.TIMESTAMP | (latch << Offload.LATCH_SHIFT);
  }

  /** @internal */
  recordFor(lcore: Lcore): number {
    if (lcore !== this.#lcore) throw new TypeError("the burst belongs to another NIC, function or thread");
    if (this.#address === 0) this.#takeRecord();
    return this.#address;
  }

  /** @internal */
  evict(): void {
    this.#address = 0;
    this.#words = NO_RECORD;
  }

  #takeRecord(): void {
    const address = this.#lcore.allocateBurst(this, this.capacity);
    this.#words = new Int32Array(this.view.buffer, address, FIRST_PACKET + this.capacity * PACKET_WORDS);
    this.#address = address | 0;
  }

  /** Where a packet's fields start in `#words`. */
  #packet(index: number): number {
    if (typeof index !== "number" || index >>> 0 !== index || index >= this.length) throw noPacket(index, this.length);
    return (FIRST_PACKET + Math.imul(index, PACKET_WORDS)) | 0;
  }

  /** The `| 0` spares a test for overflow. */
  #word(packet: number, field: number): number {
    return this.#words[(packet + field) | 0] as number;
  }

  #addressOf(word: number): number {
    return (this.#address >>> 0) + word * WORD;
  }

  #join(packet: number): number {
    const lcore = this.#lcore;
    let data =
      (this.#words[packet + DATA] as number) || lcore.exports.flatBytes(lcore.address, this.#addressOf(packet));
    if (data === 0) {
      lcore.reap();
      data = lcore.exports.flatBytes(lcore.address, this.#addressOf(packet));
    }
    if (data === 0) throw noBuffer(this.#words[packet + LENGTH] as number);
    return data >>> 0;
  }

  #findFlags(packet: number): number {
    return this.#lcore.exports.findFlags(this.#lcore.address, this.#address, this.#addressOf(packet));
  }

  #findHeader(packet: number, field: number): number {
    const known = this.#words[packet + field] as number;
    if (known === HeaderMark.NONE) return 0;
    if (known < 0) return known >>> 0;
    this.#join(packet);
    const { exports, address } = this.#lcore;
    return exports.findHeader(address, this.#address, this.#addressOf(packet), Number(field === L4)) >>> 0;
  }

  #resize(index: number, front: number, back: number): number {
    const lcore = this.#lcore;
    const packet = this.#addressOf(this.#packet(index));
    let data = lcore.exports.resizePacket(lcore.address, packet, front, back);
    if (data === 0) {
      lcore.reap();
      data = lcore.exports.resizePacket(lcore.address, packet, front, back);
    }
    if (data === 0) throw noBuffer(this.byteLength(index) + Math.max(0, front + back));
    return data >>> 0;
  }

  /** Gives each output a record. Making room for one may evict those before it, and then there is room for them again. */
  #prepareOutputs(outputs: readonly Burst[]): void {
    if (!Array.isArray(outputs)) throw new TypeError("outputs must be an array of bursts");
    if (outputs.length > FREE) throw new RangeError(`dispatch takes at most ${FREE} outputs, not ${outputs.length}`);
    for (let round = 0; ; round++) {
      let isSettled = true;
      for (let index = 0; index < outputs.length; index++) {
        const output: unknown = outputs[index];
        if (!(output instanceof Burst)) throw new TypeError(`outputs[${index}] must be a burst from createBurst`);
        if (output.#lcore !== this.#lcore)
          throw new TypeError(`outputs[${index}] belongs to another NIC, function or thread`);
        if (output.#address !== 0) continue;
        if (round === 2) throw this.#lcore.tooManyBursts();
        output.#takeRecord();
        isSettled = false;
      }
      if (isSettled) return;
    }
  }

  #append(length: number, offloads: TxOffloads | undefined): number {
    const lcore = this.#lcore;
    const word = offloads === undefined ? 0 : offloadWord(offloads, lcore.canPace);
    const index = this.length;
    if (index === this.capacity) return 0;
    let data = lcore.exports.appendPacket(lcore.address, this.recordFor(lcore), length) >>> 0;
    if (data === 0) {
      lcore.reap();
      data = lcore.exports.appendPacket(lcore.address, this.#address, length) >>> 0;
    }
    if (data === 0) lcore.explainEmptyPool(this);
    else if (offloads) this.#ask(this.#packet(index), word, offloads);
    return data;
  }

  /** Most requests have no value but their word, and that takes no call. */
  #ask(packet: number, word: number, offloads: TxOffloads): void {
    if (word & WITH_VALUES) this.#askAll(packet, 1, word, offloads);
    else this.#words[packet + OFFLOADS] = word;
  }

  #askAll(first: number, count: number, word: number, { vlan = 0, outerVlan = 0, departure = 0 }: TxOffloads): void {
    this.#lcore.exports.askOffloads(this.#addressOf(first), count, word, vlan, outerVlan, departure);
  }
}
