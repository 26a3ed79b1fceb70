/** What the two ends of a cable share, so that they may be on different threads. */
import { alignUp, CACHE_LINE } from "../abi/layout.js";
import { FrameEntry } from "../abi/records/bus.js";
import { Limit } from "../abi/records/limits.js";
import { copyRun, MAX_RUN_BYTES } from "../engine/frame-queue.js";

export const EndState = { LOOSE: 0, PLUGGED: 1, CLOSED: 2 } as const;

const WORD_BYTES = Int32Array.BYTES_PER_ELEMENT;
const LINE_WORDS = CACHE_LINE / WORD_BYTES;
/** An end's words. The far end writes `written` and rings `bell`. */
const Word = { state: 0, bell: LINE_WORDS, written: 2 * LINE_WORDS, released: 3 * LINE_WORDS } as const;
const HEADER_BYTES = 4 * CACHE_LINE;
const CAPACITY = 256 * 1024;
/** Each run follows a line with its length. One that starts near the ring's end goes on into spare room. */
const HALF_BYTES = HEADER_BYTES + CAPACITY + CACHE_LINE + MAX_RUN_BYTES;

export const CABLE_BYTES = 2 * HALF_BYTES;

/** One end's half of the memory: its state, and a ring of the runs of frames that are on their way to it. */
export class CableHalf {
  readonly #words: Int32Array;
  readonly #bytes: Uint8Array;

  constructor(memory: SharedArrayBuffer, side: number) {
    this.#words = new Int32Array(memory, side * HALF_BYTES, HALF_BYTES / WORD_BYTES);
    this.#bytes = new Uint8Array(memory, side * HALF_BYTES, HALF_BYTES);
  }

  get state(): number {
    return Atomics.load(this.#words, Word.state);
  }

  /** Returns the state that it had. */
  changeState(from: number, to: number): number {
    return Atomics.compareExchange(this.#words, Word.state, from, to);
  }

  get isEmpty(): boolean {
    return Atomics.load(this.#words, Word.written) === Atomics.load(this.#words, Word.released);
  }

  /** Changes whenever the bell is rung. */
  get rings(): number {
    return Atomics.load(this.#words, Word.bell);
  }

  ring(): void {
    Atomics.add(this.#words, Word.bell, 1);
    Atomics.notify(this.#words, Word.bell);
  }

  /** Resolves once the bell has been rung since `rings` was read; undefined if it already has, or if there is no way to wait. */
  whenRung(rings: number): Promise<unknown> | undefined {
    const wait = Atomics.waitAsync?.(this.#words, Word.bell, rings);
    return wait?.async ? wait.value : undefined;
  }

  /** False if there is no room. */
  putRun(run: Uint8Array): boolean {
    const written = Atomics.load(this.#words, Word.written);
    const next = written + CACHE_LINE + run.length;
    if ((next - Atomics.load(this.#words, Word.released)) >>> 0 > CAPACITY) return false;
    const at = placeOf(written);
    this.#words[at / WORD_BYTES] = run.length;
    copyRun(run, this.#bytes, at + CACHE_LINE);
    Atomics.store(this.#words, Word.written, next);
    return true;
  }

  peekRun(): Uint8Array | undefined {
    return this.isEmpty ? undefined : this.#runAt(Atomics.load(this.#words, Word.released));
  }

  skipRun(run: Uint8Array): void {
    Atomics.add(this.#words, Word.released, CACHE_LINE + run.length);
  }

  /** Empties the ring of an end that has closed, and returns how many frames were in it. Both ends may call it. */
  dropAll(): number {
    const released = Atomics.load(this.#words, Word.released);
    const written = Atomics.load(this.#words, Word.written);
    let frames = 0;
    if (Atomics.compareExchange(this.#words, Word.released, released, written) !== released) return 0;
    for (let position = released; position !== written; ) {
      const run = this.#runAt(position);
      frames += countFrames(run);
      position = (position + CACHE_LINE + run.length) | 0;
    }
    return frames;
  }

  #runAt(position: number): Uint8Array {
    const at = placeOf(position);
    return this.#bytes.subarray(at + CACHE_LINE, at + CACHE_LINE + (this.#words[at / WORD_BYTES] as number));
  }
}

function placeOf(position: number): number {
  return HEADER_BYTES + (position & (CAPACITY - 1));
}

function countFrames(run: Uint8Array): number {
  let frames = 0;
  for (let at = 0; at < run.length; frames++) {
    at += FrameEntry.bytes + alignUp(Math.max(FrameEntry.decode(run, at).length, Limit.MIN_FRAME), CACHE_LINE);
  }
  return frames;
}
