import type { Space } from "../abi/layout.js";
import type { DataPath } from "./exports.js";
import { realMillis, TIME_ORIGIN, waitWhile } from "./timers.js";
import { NANOS_PER_MILLI } from "./units.js";

/** Nanoseconds since some fixed moment. It never goes back. */
export type Clock = () => number;

export const STAGING_BYTES = 16_384;
/** `Uint8Array.set` into shared memory goes byte by byte unless both ends agree in these address bits. */
const WORD_MASK = 7;
/** Below this, going byte by byte is cheaper than copying twice. */
const SHORT_COPY = 96;

/** The same on every thread that is given the same epoch (milliseconds since 1970). */
export function realClock(epoch: number): Clock {
  const offset = TIME_ORIGIN - epoch;
  return () => (offset + realMillis()) * NANOS_PER_MILLI;
}

/** One thread's instance of the data path, and its views of the shared memory. */
export class Instance implements Space {
  readonly exports: DataPath;
  view!: DataView;
  bytes!: Uint8Array;
  words!: Int32Array;
  #buffer!: ArrayBufferLike;
  /** STAGING_BYTES that only this thread uses. */
  staging = 0;
  /** Maps a window of a guest's RAM when the data path finds it missing, and returns its address or 0. */
  mapWindow: (file: number, index: number) => number = () => 0;

  constructor(
    readonly module: WebAssembly.Module,
    readonly memory: WebAssembly.Memory,
    readonly now: Clock,
  ) {
    const windows = { mapWindow: (file: number, index: number): number => this.mapWindow(file >>> 0, index) };
    const imports = { env: { memory }, clock: { now }, windows };
    this.exports = new WebAssembly.Instance(module, imports).exports as unknown as DataPath;
    this.refreshViews();
  }

  protected refreshViews(): void {
    this.#buffer = this.memory.buffer;
    this.view = new DataView(this.memory.buffer);
    this.bytes = new Uint8Array(this.memory.buffer);
    this.words = new Int32Array(this.memory.buffer);
  }

  /** A live view. It is cheaper than `bytes.subarray`, which first looks up what class to make. */
  viewOf(address: number, length: number): Uint8Array {
    return new Uint8Array(this.#buffer, address, length);
  }

  load(address: number): number {
    return Atomics.load(this.words, address >>> 2) >>> 0;
  }

  store(address: number, value: number): void {
    Atomics.store(this.words, address >>> 2, value);
  }

  /** True if the word held `expected` and now holds `value`. */
  exchange(address: number, expected: number, value: number): boolean {
    return Atomics.compareExchange(this.words, address >>> 2, expected, value) === (expected | 0);
  }

  /** Writes an array of 32-bit words. */
  setWords(address: number, values: ArrayLike<number>): void {
    this.words.set(values, address >>> 2);
  }

  counter(address: number): number {
    return Number(this.view.getBigUint64(address, true));
  }

  write(address: number, source: Uint8Array): void {
    const skew = source.byteOffset & WORD_MASK;
    if (skew === (address & WORD_MASK) || source.length < SHORT_COPY || source.length + skew > STAGING_BYTES) {
      this.bytes.set(source, address);
      return;
    }
    this.bytes.set(source, this.staging + skew);
    this.exports.copy(address, this.staging + skew, source.length);
  }

  /** Resolves when the word is notified or no longer holds `value`, or after `millis`. */
  waitWhile(address: number, value: number, millis: number): Promise<void> {
    return waitWhile(this.words, address >>> 2, value, millis);
  }

  notify(address: number): void {
    Atomics.notify(this.words, address >>> 2);
  }
}
