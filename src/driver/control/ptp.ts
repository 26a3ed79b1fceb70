import * as z from "zod";
import { DeviceError } from "../../engine/errors.js";
import { delay, realMillis } from "../../engine/timers.js";
import { ensure, integer, validate } from "../../engine/validation.js";
import { Burst } from "../packets/burst.js";
import type { TxQueue } from "../queues/queues.js";
import type { ClockControl } from "./clock-control.js";
import type { PortControl } from "./port-control.js";

/** How long a packet may take to leave, and how often its latch is read before naps come in between. */
const LATCH_MILLIS = 1000;
const EAGER_READS = 8;
const NAP_MILLIS = 1;

function nanosSchema(least: bigint, most: bigint): z.ZodType<bigint | number> {
  const error = `must be a bigint or a whole number from ${least} to ${most}`;
  const isInRange = (value: unknown): boolean =>
    (typeof value === "bigint" || Number.isSafeInteger(value)) &&
    (value as bigint) >= least &&
    (value as bigint) <= most;
  return z.custom<bigint | number>(isInRange, { error });
}

const timeSchema = nanosSchema(0n, 2n ** 64n - 1n);
const stepSchema = nanosSchema(-(2n ** 63n), 2n ** 63n - 1n);

/**
 * The card's PTP hardware clock, in nanoseconds. It reads the same as `nic.now()` until it is changed. Departure times
 * and `Burst.timestamp` stay on the clock of `nic.now()`, whatever is done to this one.
 */
export class PtpClock {
  readonly #clock: ClockControl;
  /** The first port, which has the Tx latches. */
  readonly #port: PortControl;
  readonly #busyLatches = new Set<number>();
  #latchTurn = 0;

  /** @internal */
  constructor(clock: ClockControl, port: PortControl) {
    this.#clock = clock;
    this.#port = port;
  }

  /** How much faster than `nic.now()` it runs, in parts per billion. */
  get adjustment(): number {
    return this.#clock.adjustment;
  }

  /** Reads the clock. */
  now(): bigint {
    if (this.#port.host.refusal) throw this.#port.host.refusal;
    return this.#clock.read();
  }

  /** Sets the clock. */
  async set(nanos: bigint | number): Promise<void> {
    const time = BigInt(validate(timeSchema, nanos, "nanos"));
    await this.#port.change(() => this.#clock.set(time));
  }

  /** Moves the clock forward, or back for a negative number. */
  async step(nanos: bigint | number): Promise<void> {
    const delta = BigInt(validate(stepSchema, nanos, "nanos"));
    await this.#port.change(() => this.#clock.step(delta));
  }

  /** Sets `adjustment`, to at most 500,000,000 either way. The card rounds it to a multiple of about 0.23. */
  async tune(partsPerBillion: number): Promise<void> {
    const most = this.#clock.maxAdjustment;
    const error = `must be a number from ${-most} to ${most}`;
    const schema = z.number({ error }).min(-most, { error }).max(most, { error });
    const adjustment = validate(schema, partsPerBillion, "partsPerBillion");
    await this.#port.change(() => this.#clock.tune(adjustment));
  }

  /** When a received packet arrived, on this clock; null if it has no timestamp. Ask before the clock is set or stepped. */
  arrivalOf(burst: Burst, index: number): bigint | null {
    ensure(burst instanceof Burst, "arrivalOf takes a burst from createBurst", TypeError);
    burst.recordFor(this.#port.host.lcore);
    const { timestamp } = burst.metadata(index);
    return timestamp === null ? null : this.#clock.widen(BigInt(timestamp), burst.timestamp(index));
  }

  /**
   * Sends a frame on a queue of the first port, and resolves to the time at which the card sent it. Up to 64 may be
   * under way. It rejects with a `DeviceError` if the frame has not left within a second.
   */
  async send(frame: Uint8Array, queue = 0): Promise<bigint> {
    const tx = this.#port.tx[validate(integer(0, this.#port.tx.length - 1), queue, "queue")] as TxQueue;
    const burst = new Burst(this.#port.host.lcore, 1);
    const latch = this.#reserveLatch();
    try {
      if (!burst.push(frame)) throw new DeviceError("ENOSPC", "the buffer pool is empty");
      burst.askTimestamp(0, latch);
      // A packet that was given up may have filled the latch since.
      await this.#take(latch);
      return await this.#awaitLatch(tx, burst, latch);
    } finally {
      burst.free();
      this.#busyLatches.delete(latch);
    }
  }

  async #awaitLatch(tx: TxQueue, burst: Burst, latch: number): Promise<bigint> {
    const deadline = realMillis() + LATCH_MILLIS;
    for (let reads = 1; ; reads++) {
      const isLast = realMillis() > deadline;
      tx.send(burst);
      this.#port.host.waiting.poll();
      const time = await this.#take(latch);
      if (time !== undefined) return time;
      if (isLast) throw new DeviceError("EIO", "the frame got no timestamp: it was dropped, or its queue is held up");
      await delay(reads < EAGER_READS ? 0 : NAP_MILLIS);
    }
  }

  /** They are used in turn, so that a late packet is unlikely to fill another's. */
  #reserveLatch(): number {
    const { latches } = this.#clock;
    for (let left = latches.length; left > 0; left--) {
      const latch = latches[this.#latchTurn++ % latches.length] as number;
      if (this.#busyLatches.has(latch)) continue;
      this.#busyLatches.add(latch);
      return latch;
    }
    throw new DeviceError("EBUSY", `all ${latches.length} of the card's Tx timestamp latches are in use`);
  }

  #take(latch: number): Promise<bigint | undefined> {
    return this.#port.change((vport) => this.#clock.takeLatch(vport.grant.vportId, latch));
  }
}
