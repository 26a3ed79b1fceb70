import { CaptureRecord } from "../../abi/records/capture.js";
import type { Engine } from "../../engine/engine.js";
import type { FrameQueue } from "../../engine/frame-queue.js";
import { yieldToEventLoop } from "../../engine/timers.js";
import { NANOS_PER_MILLI, NANOS_PER_SECOND } from "../../engine/units.js";
import { decompress } from "../files/decompress.js";
import type { Timestamp } from "../frame.js";
import { BatchReader } from "../read/batch-reader.js";
import { CardBatch } from "../read/card-batch.js";
import { Scanner } from "../read/scanner.js";
import type { Input } from "../read/source.js";

export interface PlayerSettings {
  /** How much faster than they were recorded the frames arrive. Infinity for no waiting at all. */
  readonly speed: number;
  readonly loops: number;
  readonly mtu: number;
}

/** Puts a capture's frames into a link's ring, a batch at a time, while the event loop reads ahead. */
export class Player {
  /** Frames that went into the ring. */
  delivered = 0;
  /** Frames that no Ethernet could carry. */
  skipped = 0;
  /** No more frames will come. */
  hasEnded = false;
  /** What ended the input early. */
  failure: unknown;
  readonly #input: Input;
  readonly #settings: PlayerSettings;
  readonly #onReady: () => void;
  readonly #scanner: Scanner;
  readonly #batch: CardBatch;
  readonly #stop = new AbortController();
  #engine: Engine;
  #reader: BatchReader;
  #loopsDone = 0;
  #isReading = false;
  /** The time of this pass's first frame, and what the card's clock read when that was due. */
  #origin: (Timestamp & { clock: number }) | undefined;

  /** While the engine's workers are quiet. `onReady` is called when a read has ended. */
  constructor(engine: Engine, input: Input, settings: PlayerSettings, onReady: () => void) {
    this.#engine = engine;
    this.#input = input;
    this.#settings = settings;
    this.#onReady = onReady;
    this.#scanner = new Scanner(engine);
    this.#batch = new CardBatch(this.#scanner);
    this.#reader = this.#startPass();
    void this.#read();
  }

  /** How long the next frame has yet to wait for its time. Infinity if it waits for anything else. */
  get millisUntilDue(): number {
    const { next, count, isEarly } = this.#batch.record;
    if (!this.#origin || this.hasEnded || next === count || !isEarly) return Number.POSITIVE_INFINITY;
    const { seconds, nanoseconds } = this.#recordAt(next);
    const due = (seconds - this.#origin.seconds) * NANOS_PER_SECOND + nanoseconds;
    return Math.max(due - this.#position(this.#origin), 0) / this.#settings.speed / NANOS_PER_MILLI;
  }

  /** Returns how many frames it dealt with. */
  play(ring: FrameQueue): number {
    if (ring.isHeld || !this.#hasFrames()) return 0;
    const batch = this.#batch.record;
    const { exports } = this.#engine;
    if (!this.#origin) {
      const { seconds, nanoseconds } = this.#recordAt(batch.next);
      this.#origin = { seconds, nanoseconds, clock: this.#engine.now() };
    }
    const { seconds } = this.#origin;
    const { mtu } = this.#settings;
    const count = exports.putCapturedFrames(
      batch.address,
      ring.record.address,
      mtu,
      seconds,
      this.#position(this.#origin),
    );
    this.delivered += count - batch.skipped;
    this.skipped += batch.skipped;
    return count;
  }

  /** While the new engine's workers are quiet. */
  moveTo(engine: Engine): void {
    this.#engine = engine;
    this.#batch.moveTo(engine);
  }

  stop(): void {
    this.hasEnded = true;
    this.#stop.abort();
    this.#reader.close().catch(() => {});
    this.#input.close();
  }

  /** How far the capture has played, in nanoseconds after the whole second of its first frame. */
  #position({ nanoseconds, clock }: Timestamp & { clock: number }): number {
    const { speed } = this.#settings;
    return speed === Number.POSITIVE_INFINITY ? speed : nanoseconds + (this.#engine.now() - clock) * speed;
  }

  #recordAt(index: number): Timestamp {
    return CaptureRecord.at(this.#engine, this.#batch.record.records + index * CaptureRecord.bytes);
  }

  #hasFrames(): boolean {
    if (this.hasEnded || this.#isReading) return false;
    if (this.#batch.record.next < this.#batch.record.count) return true;
    try {
      if (this.#reader.scan() > 0) {
        this.#batch.refresh();
        return true;
      }
      void this.#read();
    } catch (error) {
      this.#end(error);
    }
    return false;
  }

  #startPass(): BatchReader {
    const chunks = decompress(this.#input.chunks(this.#stop.signal, this.#scanner.buffers));
    return new BatchReader(this.#scanner, this.#input.name, chunks, !this.#input.canRepeat);
  }

  async #read(): Promise<void> {
    this.#isReading = true;
    try {
      while (!this.hasEnded && !(await this.#reader.fill())) {
        // A pass that had no frames has no origin, and another would bring none either.
        if (++this.#loopsDone === this.#settings.loops || !this.#origin) this.#end();
        else this.#reader = this.#startPass();
        this.#origin = undefined;
      }
      // Bytes that are already in memory would otherwise keep timers and signals from ever running.
      if (!this.#origin) await yieldToEventLoop();
    } catch (error) {
      this.#end(error);
    }
    this.#isReading = false;
    this.#onReady();
  }

  #end(failure?: unknown): void {
    if (this.hasEnded) return;
    this.failure = failure;
    this.stop();
  }
}
