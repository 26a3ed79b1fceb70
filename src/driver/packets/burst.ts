import { Idpf, RxCompletion } from "../../abi/descriptors.js";
import { Offload, Packet, PacketBurst } from "../../abi/records/driver.js";
import { Limit } from "../../abi/records/limits.js";
import { isBytes, validateInteger } from "../../engine/validation.js";
import { DriverLimit } from "../config.js";
import type { Lcore } from "../memory/lcore.js";
import { decodeMetadata, type RxMetadata } from "./metadata.js";

/** What the card is to do with a packet as it sends it. */
export interface TxOffloads {
  /** Fill in the IPv4 checksum and the TCP, UDP or SCTP checksum. */
  checksum?: boolean;
  /** Cut a TCP or UDP packet into segments of this many payload bytes (1 to 9728), with checksums. Any other goes as it is. */
  mss?: number;
  /** Do not send it before this time on the NIC's clock. Needs the `pacing` option. */
  departure?: number;
  /** The TCI of a tag to insert, where the port has insertion turned on. */
  vlan?: number;
  outerVlan?: number;
}

const OFFLOAD_NAMES: readonly string[] = ["checksum", "mss", "departure", "vlan", "outerVlan"];
const MAX_TCI = 0xffff;
const LATEST_DEPARTURE = Number.MAX_SAFE_INTEGER;
const HASH_OFFSET = Packet.offsets.completion + RxCompletion.offsets.hash1;

function lengthOf(bytes: Uint8Array): number {
  if (!isBytes(bytes)) throw new TypeError("a frame must be a Uint8Array");
  return bytes.length;
}

function checkLength(length: number): number {
  return validateInteger("a frame's length", length, 1, Limit.SUPER_FRAME);
}

/** A misspelt request would otherwise send a wrong packet in silence. */
function checkNames(offloads: TxOffloads): void {
  if (typeof offloads !== "object" || offloads === null)
    throw new TypeError("offloads must be an object, such as { mss: 1448 }");
  for (const name in offloads) {
    if (!OFFLOAD_NAMES.includes(name))
      throw new RangeError(`"${name}" is not one of the offloads: ${OFFLOAD_NAMES.join(", ")}`);
  }
}

function cut(frame: Uint8Array, step: number): Uint8Array[] {
  return Array.from({ length: Math.ceil(frame.length / step) }, (_, at) => frame.subarray(at * step, (at + 1) * step));
}

/** Packets in the driver's buffers, in order: what queues send and receive. */
export class Burst {
  readonly #lcore: Lcore;
  /** 0 while it is empty and has no record. */
  #address = 0;

  /** @internal */
  constructor(
    lcore: Lcore,
    readonly capacity: number,
  ) {
    validateInteger("a burst's capacity", capacity, 1, DriverLimit.BURST);
    this.#lcore = lcore;
  }

  get length(): number {
    return this.#address === 0 ? 0 : (this.#lcore.instance.words[this.#address >>> 2] as number);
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
    this.#ask(this.#packet(index), this.#offloadWord(offloads), offloads);
  }

  /** A live view, valid until the packet is sent or freed. A packet in several buffers is first moved into one. */
  bytes(index: number): Uint8Array {
    const lcore = this.#lcore;
    const packet = this.#packet(index);
    let data = lcore.exports.flatBytes(lcore.address, packet) >>> 0;
    if (data === 0) {
      lcore.reap();
      data = lcore.exports.flatBytes(lcore.address, packet) >>> 0;
    }
    const length = this.byteLength(index);
    if (data === 0)
      throw new RangeError(`no buffer of ${length} bytes is free: free some packets, or raise spareBuffers`);
    return lcore.instance.viewOf(data, length);
  }

  byteLength(index: number): number {
    return this.#lcore.instance.view.getUint32(this.#packet(index) + Packet.offsets.length, true);
  }

  /** 0 for a packet that was not hashed. */
  rssHash(index: number): number {
    return this.#lcore.instance.view.getUint32(this.#packet(index) + HASH_OFFSET, true);
  }

  metadata(index: number): RxMetadata {
    return decodeMetadata(Packet.at(this.#lcore.instance, this.#packet(index)).completion, this.#lcore.packetTypes);
  }

  /** Gives the buffers back and empties the burst. */
  free(): void {
    if (this.#address !== 0) this.#lcore.exports.freePackets(this.#lcore.address, this.#address, 0);
  }

  /** @internal */
  recordFor(lcore: Lcore): number {
    if (lcore !== this.#lcore) throw new TypeError("the burst belongs to another NIC, function or thread");
    if (this.#address === 0) this.#address = lcore.allocateBurst(this, this.capacity) | 0;
    return this.#address;
  }

  /** @internal */
  evict(): void {
    this.#address = 0;
  }

  #packet(index: number): number {
    if (index >>> 0 !== index || index >= this.length) {
      throw new RangeError(`there is no packet ${index} in a burst of ${this.length}`);
    }
    return (this.#address >>> 0) + PacketBurst.bytes + index * Packet.bytes;
  }

  #append(length: number, offloads: TxOffloads | undefined): number {
    const word = offloads === undefined ? 0 : this.#offloadWord(offloads);
    const lcore = this.#lcore;
    const index = this.length;
    if (index === this.capacity) return 0;
    let data = lcore.exports.appendPacket(lcore.address, this.recordFor(lcore), length) >>> 0;
    if (data === 0) {
      lcore.reap();
      data = lcore.exports.appendPacket(lcore.address, this.#address, length) >>> 0;
    }
    if (data !== 0 && offloads) this.#ask(this.#packet(index), word, offloads);
    return data;
  }

  #offloadWord(offloads: TxOffloads): number {
    checkNames(offloads);
    const { checksum, mss, departure, vlan, outerVlan } = offloads;
    let word = checksum ? Offload.CHECKSUM : 0;
    if (mss !== undefined) word |= validateInteger("mss", mss, 1, Idpf.MAX_TSO_MSS);
    if (vlan !== undefined && validateInteger("vlan", vlan, 0, MAX_TCI) >= 0) word |= Offload.TAG1;
    if (outerVlan !== undefined && validateInteger("outerVlan", outerVlan, 0, MAX_TCI) >= 0) word |= Offload.TAG2;
    if (departure === undefined) return word;
    if (!this.#lcore.canPace) throw new RangeError("a departure time needs the NIC's pacing option");
    if (!(typeof departure === "number" && departure >= 0 && departure <= LATEST_DEPARTURE))
      throw new RangeError(
        `departure must be a number of nanoseconds, not the ${typeof departure} ${String(departure)}`,
      );
    return word | Offload.DEPARTURE;
  }

  #ask(packet: number, word: number, offloads: TxOffloads): void {
    const { view } = this.#lcore.instance;
    view.setUint32(packet + Packet.offsets.offloads, word, true);
    view.setFloat64(packet + Packet.offsets.departure, offloads.departure ?? 0, true);
    view.setUint32(packet + Packet.offsets.tag1, offloads.vlan ?? 0, true);
    view.setUint32(packet + Packet.offsets.tag2, offloads.outerVlan ?? 0, true);
  }
}
