import type { View } from "../abi/layout.js";
import { FrameEntry, FrameRing } from "../abi/records/bus.js";
import { Limit } from "../abi/records/limits.js";
import type { Engine } from "./engine.js";
import { IS_NODE } from "./host.js";

const CAPACITY = 512 * 1024;
/** An entry that starts at the ring's end runs on into this. */
const SPARE = FrameEntry.bytes + Limit.SUPER_FRAME + FrameEntry.bytes;

/** The longest run of entries that is copied at once. Any one finished frame fits, and so does the spare room. */
export const MAX_RUN_BYTES = 64 * 1024;

/** The indexes of a ring's positions, as words of its record. */
const [WRITTEN, KNOWN_RELEASED, PUBLISHED, READ, KNOWN_PUBLISHED, RELEASED] = (
  ["written", "knownReleased", "published", "read", "knownPublished", "released"] as const
).map((name) => FrameRing.offsets[name] / Int32Array.BYTES_PER_ELEMENT) as [
  number,
  number,
  number,
  number,
  number,
  number,
];

/** In shared memory, `Uint8Array.set` and `Buffer.copy` move a word at a time. Filling with a pattern is one `memcpy`. */
const nodeFill = IS_NODE ? globalThis.Buffer?.prototype.fill : undefined;

export function copyRun(run: Uint8Array, target: Uint8Array, at: number): void {
  if (nodeFill) nodeFill.call(target, run, at, at + run.length);
  else target.set(run, at);
}

/** A ring of frames between two threads, as seen by the control plane. Addresses are those of a frame's bytes. */
export class FrameQueue {
  readonly record: View<typeof FrameRing>;
  /** While set, the control plane finds it both full and empty: its frames are being saved. */
  isHeld = false;
  /** Set if no other thread ever uses it, so that it needs no atomic access. */
  isLocal = false;
  readonly #address: number;
  readonly #words: Int32Array;
  readonly #entries: number;

  /** `producer` and `consumer` are the wakers to kick. */
  constructor(
    readonly engine: Engine,
    producer: number,
    consumer: number,
  ) {
    this.#address = engine.allocate(FrameRing.bytes);
    this.record = FrameRing.at(engine, this.#address);
    Object.assign(this.record, { entries: engine.allocate(CAPACITY + SPARE), capacity: CAPACITY, producer, consumer });
    this.#words = new Int32Array(engine.bytes.buffer, this.#address, FrameRing.bytes / Int32Array.BYTES_PER_ELEMENT);
    this.#entries = this.record.entries;
  }

  /** Where up to `length` bytes may be written, or 0 if the ring is full. Nothing is touched yet. */
  reserve(length: number): number {
    if (this.isHeld) return 0;
    const entry = this.engine.exports.reserveEntry(this.#address, length) >>> 0;
    return entry && entry + FrameEntry.bytes;
  }

  commit(length: number): void {
    this.engine.exports.commitEntry(this.#address, length);
  }

  /** Shows the consumer everything that has been committed. */
  publish(): void {
    this.engine.exports.publishEntries(this.#address);
  }

  /** The oldest frame, or 0. */
  peek(): number {
    if (this.isHeld) return 0;
    const entry = this.engine.exports.peekEntry(this.#address) >>> 0;
    return entry && entry + FrameEntry.bytes;
  }

  skip(): void {
    this.engine.exports.skipEntry(this.#address);
  }

  /** Gives the producer the room of everything that has been skipped. */
  release(): void {
    this.engine.exports.releaseEntries(this.#address);
  }

  /** The consumer has taken everything that has been published. */
  get isEmpty(): boolean {
    const words = this.#words;
    if (this.isLocal) return words[PUBLISHED] === words[RELEASED];
    return Atomics.load(words, PUBLISHED) === Atomics.load(words, RELEASED);
  }

  /** Takes an empty local ring on to the start of its next lap, so that the same few cache lines serve every burst. */
  rewind(): void {
    const words = this.#words;
    const written = words[WRITTEN] as number;
    if (!this.isLocal || written !== words[RELEASED]) return;
    const start = (written + CAPACITY - 1) & -CAPACITY;
    words[WRITTEN] = words[KNOWN_RELEASED] = words[PUBLISHED] = start;
    words[READ] = words[KNOWN_PUBLISHED] = words[RELEASED] = start;
  }

  /** Describes the oldest frames in an array of LinkFrame, a burst at most, and returns how many. */
  describe(frames: number): number {
    return this.isHeld ? 0 : this.engine.exports.describeEntries(this.#address, frames, Limit.BURST);
  }

  /** The oldest entries that lie next to each other, with their headers. */
  peekRun(): Uint8Array | undefined {
    if (this.isHeld || this.isEmpty) return undefined;
    const bytes = this.engine.exports.measureRun(this.#address, MAX_RUN_BYTES);
    return this.engine.viewOf(this.#entries + ((this.#words[READ] as number) & (CAPACITY - 1)), bytes);
  }

  releaseRun(run: Uint8Array): void {
    this.#words[READ] = (this.#words[READ] as number) + run.length;
    this.release();
  }

  /** Publishes a copy of another ring's run. False if there is no room for all of it. */
  putRun(run: Uint8Array): boolean {
    const frame = this.reserve(run.length - FrameEntry.bytes);
    if (!frame) return false;
    copyRun(run, this.engine.bytes, frame - FrameEntry.bytes);
    this.engine.exports.publishRun(this.#address, run.length);
    return true;
  }

  /** One of the 32-bit fields that precede a frame. */
  field(frame: number, name: "length" | "queue" | "drop" | "segments"): number {
    return this.engine.view.getUint32(frame - FrameEntry.bytes + FrameEntry.offsets[name], true);
  }

  /** Every frame that has been committed and not yet taken, oldest first. Both ends are quiet. */
  waiting(): number[] {
    const frames: number[] = [];
    for (let at = this.record.read; at !== this.record.written; at = this.after(at)) frames.push(this.frameAt(at));
    return frames;
  }

  /** The frame at one of the record's positions. */
  frameAt(position: number): number {
    return this.record.entries + (position % CAPACITY) + FrameEntry.bytes;
  }

  after(position: number): number {
    return (position + this.engine.exports.entrySpan(this.field(this.frameAt(position), "length"))) >>> 0;
  }
}
