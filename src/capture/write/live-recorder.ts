import type { View } from "../../abi/layout.js";
import { CaptureOutput } from "../../abi/records/capture.js";
import type { Lcore } from "../../driver/memory/lcore.js";
import type { Burst } from "../../driver/packets/burst.js";
import type { Engine } from "../../engine/engine.js";
import type { FrameQueue } from "../../engine/frame-queue.js";
import { realMillis, TIME_ORIGIN } from "../../engine/timers.js";
import { NANOS_PER_SECOND } from "../../engine/units.js";
import type { Nic } from "../../nic/nic.js";
import { type Timestamp, timestampOf } from "../frame.js";
import { BUFFER_BYTES } from "./recorder.js";
import type { CaptureWriter } from "./writer.js";

/** Gives a writer the frames of a running card, many at a time. Their times follow the card's clock. */
export class LiveRecorder {
  readonly #engine: Engine;
  readonly #writer: CaptureWriter;
  readonly #lcore: Lcore | undefined;
  readonly #record: View<typeof CaptureOutput>;
  /** The real time at which the card's clock read `#startClock`. */
  readonly #start = timestampOf(TIME_ORIGIN + realMillis());
  readonly #startClock: number;

  /** While the engine's workers are quiet. */
  constructor(engine: Engine, writer: CaptureWriter, lcore?: Lcore) {
    this.#lcore = lcore;
    this.#engine = engine;
    this.#writer = writer;
    this.#startClock = engine.now();
    this.#record = CaptureOutput.at(engine, engine.allocate(CaptureOutput.bytes));
    Object.assign(this.#record, { base: engine.reserve(BUFFER_BYTES), format: writer.format });
  }

  /** For the bursts that a NIC makes on this thread. */
  static forNic({ parts }: Nic, writer: CaptureWriter): Promise<LiveRecorder> {
    return parts.device.exclusive(() => new LiveRecorder(parts.engine, writer, parts.driver.lcore));
  }

  /** Takes the frames of an egress ring, and returns how many. */
  recordRing(ring: FrameQueue): number {
    if (ring.isHeld || ring.isEmpty) return 0;
    const { seconds, nanoseconds } = this.#now();
    const count = this.#engine.exports.recordRing(this.#record.address, ring.record.address, seconds, nanoseconds);
    this.#passOn();
    return count;
  }

  /** Copies the packets of a burst. False means what it does for the writer's `write`. */
  recordBurst(burst: Burst): boolean {
    const { seconds, nanoseconds } = this.#now();
    const address = burst.recordFor(this.#lcore as Lcore);
    let keepsUp = true;
    for (let next = 0; next < burst.length; keepsUp = this.#passOn()) {
      next = this.#engine.exports.recordBurst(this.#record.address, address, next, seconds, nanoseconds);
    }
    return keepsUp;
  }

  #now(): Timestamp {
    const nanos = this.#start.nanoseconds + Math.floor(this.#engine.now() - this.#startClock);
    const seconds = Math.floor(nanos / NANOS_PER_SECOND);
    return { seconds: this.#start.seconds + seconds, nanoseconds: nanos - seconds * NANOS_PER_SECOND };
  }

  #passOn(): boolean {
    const record = this.#record;
    const records = this.#engine.viewOf(record.base, record.written);
    record.reserved = 0;
    record.written = 0;
    return this.#writer.writeRecords(records);
  }
}
