import * as z from "zod";
import { Receiver } from "../../abi/records/driver.js";
import { Drop } from "../../abi/records/outcomes.js";
import { DynCtl, Itr } from "../../abi/registers.js";
import type { InterruptLine } from "../../engine/bus.js";
import { addDrops } from "../../engine/drops.js";
import { nicClosed, type UnavailableCode, UnavailableError } from "../../engine/errors.js";
import { realMillis, yieldToEventLoop } from "../../engine/timers.js";
import { NANOS_PER_MICRO } from "../../engine/units.js";
import { integer, signalSchema, validate } from "../../engine/validation.js";
import { DriverLimit } from "../config.js";
import type { Lcore } from "../memory/lcore.js";
import { Burst } from "../packets/burst.js";
import { Moderation } from "./moderation.js";

/** Rx queues use the first of a vector's three intervals. */
export const RX_INTERVAL = 0;
const DEFAULT_BURST = 32;
/** A waiter looks this often for what brings no interrupt: a closed NIC on another thread, or a vector cleared by a reset. */
const LOOK_MILLIS = 250;
/** How long a receive that never has to wait may keep the event loop from running. */
const TURN_MILLIS = 2;
/** What the queue's owner did on purpose, so a loop ends without an error. */
const QUIET_ENDS: readonly UnavailableCode[] = ["closed", "migrated", "detached"];

/** A Tx queue has no interrupt. A sender that finds no room tries again at once this often, and then naps in between. */
const EAGER_TRIES = 256;
const MOST_NAP_MILLIS = 8;

const sendAllSchema = z.strictObject({ signal: signalSchema });
const burstsSchema = z.strictObject({
  size: integer(1, DriverLimit.BURST).default(DEFAULT_BURST),
  signal: signalSchema,
  until: z.custom<PromiseLike<unknown>>(isThenable, { error: "must be a promise" }).optional(),
});

function isThenable(value: unknown): boolean {
  return typeof (value as Partial<PromiseLike<unknown>> | null)?.then === "function";
}

/** What ends one loop, apart from its signal and its NIC. */
interface Ending {
  /** The body has left it. */
  isLeft: boolean;
  /** Its `until` has settled. */
  isDraining: boolean;
  failure?: { reason: unknown };
}

/** @internal */
export interface Waiting {
  /** Throws if the NIC has failed; false if it has been closed. */
  isOpen(): boolean;
  /** Keeps a device without workers running until the returned function is called. */
  keepRunning(): () => void;
  /** Runs a device without workers, and the wire, once. */
  poll(): unknown;
}

/** @internal What the two queues of a pair share on one thread. */
export interface Pair {
  readonly lcore: Lcore;
  /** Set while this thread may not use the pair, to the reason. */
  refusal: Error | undefined;
  /** Clears the refusal if the thread that had the pair has given it back. */
  reclaim?: () => void;
  line: InterruptLine;
  readonly moderation: "dynamic" | number;
  readonly waiting: Waiting;
}

/** @internal */
export function assertUsable(pair: Pair): void {
  pair.reclaim?.();
  if (pair.refusal) throw pair.refusal;
}

function hasEnded({ waiting, refusal }: Pair): boolean {
  return !waiting.isOpen() || (refusal instanceof UnavailableError && QUIET_ENDS.includes(refusal.code));
}

function recordOf(pair: Pair, burst: Burst): number {
  if (pair.refusal !== undefined) assertUsable(pair);
  if (!(burst instanceof Burst)) throw new TypeError("a queue takes a burst from createBurst");
  return burst.recordFor(pair.lcore);
}

/** How `sendAll` waits. */
export interface SendAllOptions {
  /** Ends the wait: the promise rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A transmit queue. */
export class TxQueue {
  readonly #pair: Pair;
  readonly #sender: number;

  /** @internal */
  constructor(pair: Pair, sender: number) {
    this.#pair = pair;
    this.#sender = sender | 0;
  }

  /** Takes packets from the front of the burst and returns how many; the rest stay. */
  send(burst: Burst): number {
    const { lcore } = this.#pair;
    return lcore.exports.send(lcore.address, this.#sender, recordOf(this.#pair, burst));
  }

  /**
   * Sends the whole burst, and resolves to the number of packets once the last is in the ring. While the ring is full
   * or the queue is stopped it waits, and runs the device if no worker does. If it rejects, as it does when the NIC
   * closes, the packets that were not taken are still in the burst.
   */
  async sendAll(burst: Burst, options?: SendAllOptions): Promise<number> {
    const signal = options === undefined ? undefined : validate(sendAllSchema, options, "options").signal;
    signal?.throwIfAborted();
    let sent = this.send(burst);
    // The caller may be a wire that the device is calling, and the device must not be run from inside itself.
    if (burst.length > 0) await undefined;
    for (let tries = 0; burst.length > 0; ) {
      signal?.throwIfAborted();
      if (!this.#pair.waiting.isOpen()) throw this.#pair.refusal ?? nicClosed();
      this.#pair.waiting.poll();
      const count = this.send(burst);
      sent += count;
      if (count > 0) tries = 0;
      else await this.#pause(++tries);
    }
    return sent;
  }

  /** The nap grows with the wait, so it adds little to it. */
  #pause(tries: number): Promise<void> {
    if (tries < EAGER_TRIES) return yieldToEventLoop();
    const { line } = this.#pair;
    return line.wait(line.count, Math.min(MOST_NAP_MILLIS, 1 + Math.floor((tries - EAGER_TRIES) / MOST_NAP_MILLIS)));
  }
}

/** How `bursts` yields packets. */
export interface BurstsOptions {
  /** The most packets in one burst. Default 32. */
  size?: number;
  /** Ends the loop at once. Packets may be left in the queue. */
  signal?: AbortSignal;
  /** Ends the loop once this has settled and the queue is empty. If it was rejected, the loop then throws the reason. */
  until?: PromiseLike<unknown>;
}

/** A receive queue. */
export class RxQueue {
  readonly #pair: Pair;
  readonly #receiver: number;
  readonly #isStarvedAt: number;
  readonly #dynamic = new Moderation();

  /** @internal */
  constructor(pair: Pair, receiver: number) {
    this.#pair = pair;
    this.#receiver = receiver | 0;
    this.#isStarvedAt = (receiver + Receiver.offsets.isStarved) >>> 2;
  }

  /** Appends the packets that are ready, as far as the burst has room, and returns how many. */
  receive(burst: Burst): number {
    const { lcore } = this.#pair;
    const count = lcore.exports.receive(lcore.address, this.#receiver, recordOf(this.#pair, burst));
    if (count === 0 && lcore.instance.words[this.#isStarvedAt] !== 0) lcore.explainEmptyPool();
    return count;
  }

  /** The least time between two interrupts for `bursts`, in microseconds. */
  get moderation(): number {
    return this.#pair.moderation === "dynamic" ? this.#dynamic.micros : this.#pair.moderation;
  }

  /**
   * Yields packets as they arrive, and sleeps on the queue's interrupt in between. It is the same burst each time:
   * whatever the loop's body leaves in it is freed, and packets for which `send` or `dispatch` had no room are counted
   * as `unsent` drops. The loop ends when the NIC or the VF is closed.
   */
  bursts(options: BurstsOptions = {}): AsyncGenerator<Burst, void, undefined> {
    const { size, signal, until } = validate(burstsSchema, options, "options");
    const ending: Ending = { isLeft: false, isDraining: false };
    const drain = (failure?: Ending["failure"]): void => {
      Object.assign(ending, { isDraining: true, failure });
      this.#pair.line.rouse();
    };
    until?.then(
      () => drain(),
      (reason: unknown) => drain({ reason }),
    );
    const loop = this.#loop(size, signal, ending);
    // A generator takes `return` and `throw` only at a yield, which an idle queue never reaches.
    const leaving =
      <T, R>(end: (value: T) => R) =>
      (value: T): R => {
        ending.isLeft = true;
        this.#pair.line.rouse();
        return end.call(loop, value);
      };
    return Object.assign(loop, { return: leaving(loop.return), throw: leaving(loop.throw) });
  }

  /** The same as `bursts()`. */
  [Symbol.asyncIterator](): AsyncGenerator<Burst, void, undefined> {
    return this.bursts();
  }

  async *#loop(size: number, signal: AbortSignal | undefined, ending: Ending): AsyncGenerator<Burst, void, undefined> {
    const pair = this.#pair;
    const burst = new Burst(pair.lcore, size);
    const stop = pair.waiting.keepRunning();
    const rouse = (): void => pair.line.rouse();
    signal?.addEventListener("abort", rouse);
    let turnStart = realMillis();
    try {
      while (!signal?.aborted && !ending.isLeft && !hasEnded(pair)) {
        let count = this.receive(burst);
        if (count === 0 && ending.isDraining) {
          pair.waiting.poll();
          count = this.receive(burst);
          if (count === 0) break;
        }
        count ||= await this.#awaitPackets(burst);
        this.#dynamic.observe(count, pair.lcore.instance.now());
        if (count > 0) yield burst;
        this.#freeLeftovers(burst);
        if (realMillis() - turnStart < TURN_MILLIS) continue;
        await yieldToEventLoop();
        turnStart = realMillis();
      }
      if (ending.failure) throw ending.failure.reason;
    } finally {
      signal?.removeEventListener("abort", rouse);
      this.#freeLeftovers(burst);
      stop();
    }
  }

  #freeLeftovers(burst: Burst): void {
    const { refused } = burst;
    if (refused > 0)
      addDrops(this.#pair.lcore.instance, (this.#receiver >>> 0) + Receiver.offsets.drops, Drop.UNSENT, refused);
    burst.free();
  }

  /** A packet that comes after the count is read changes it, so the wait cannot miss one. */
  async #awaitPackets(burst: Burst): Promise<number> {
    const { line } = this.#pair;
    const seen = line.count;
    const units = Math.ceil((this.moderation * NANOS_PER_MICRO) / Itr.UNIT_NANOS);
    line.control(DynCtl.INTENA_M | (RX_INTERVAL << DynCtl.ITR_INDX_S) | (units << DynCtl.INTERVAL_S));
    const count = this.receive(burst);
    if (count === 0) await line.wait(seen, LOOK_MILLIS);
    return count;
  }
}
