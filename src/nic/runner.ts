import type { Device } from "../device/device.js";
import type { Waiting } from "../driver/queues/queues.js";
import { Sleeper } from "../engine/sleep.js";
import { every, realMillis, yieldToEventLoop } from "../engine/timers.js";
import { NANOS_PER_MILLI } from "../engine/units.js";
import type { WireLink } from "../wires/link.js";
import type { Supervisor } from "./supervisor.js";

/** A wire that answers every frame with another would otherwise keep one poll going for ever. */
const MAX_EXCHANGES = 64;
/** How long the device may keep the event loop from running while packets are awaited. */
const TURN_MILLIS = 2;
/** How often an active supervisor runs when nothing polls the NIC. */
const SUPERVISION_MILLIS = 1;

/** Runs the device and its wire: when polled, and by itself while someone awaits packets. */
export class Runner implements Waiting {
  /** Why the NIC no longer runs, unless it was simply closed. */
  failure: Error | undefined;
  onFailure: (error: Error) => void = () => {};
  readonly #sleeper: Sleeper;
  #isOpen = true;
  #waiters = 0;
  #isPumping = false;
  #endSupervision: (() => void) | undefined;

  constructor(
    readonly device: Device,
    readonly links: readonly WireLink[],
    readonly isThreaded: boolean,
    readonly supervisor: Supervisor,
  ) {
    this.#sleeper = new Sleeper(device.engine, device.timekeeper);
    for (const { end } of links) for (const ring of [end.ingress, ...end.egress]) ring.isLocal = !isThreaded;
    device.workers.onFailure = (error: Error): void => this.fail(error);
    supervisor.onActive = (): void => this.#superviseByTimer();
    if (supervisor.isActive) this.#superviseByTimer();
  }

  async start(): Promise<void> {
    for (const link of this.links) link.attach((error) => this.fail(error));
    if (!this.isThreaded) return;
    this.device.commit();
    await this.device.workers.start();
    for (const link of this.links) link.serve().catch((error: Error) => this.fail(error));
  }

  /** Returns how much it did. */
  poll(): number {
    if (this.failure !== undefined) throw this.failure;
    const { device } = this;
    if (!this.#isOpen) return 0;
    if (this.supervisor.isActive) return this.#pollSupervised();
    if (this.isThreaded) return this.exchange();
    let work = device.poll();
    if (this.links.length === 0) return work;
    for (let round = 0; round < MAX_EXCHANGES; round++) {
      const moved = this.exchange();
      if (moved === 0) break;
      work += moved + device.poll();
    }
    return work;
  }

  /** Gives each wire a turn, and returns how many frames moved. */
  exchange(): number {
    let moved = 0;
    for (const link of this.links) moved += link.exchange();
    return moved;
  }

  /** For a loop that polls a device without workers by itself: runs `step`, and if that did nothing, sleeps until the device stirs. */
  async stepOrSleep(step: () => number, mostMillis = Number.POSITIVE_INFINITY): Promise<void> {
    const sooner = (millis: number, { backend }: WireLink): number => Math.min(millis, backend.retryMillis);
    const patience = (): number =>
      this.links.reduce(sooner, Math.min(mostMillis, this.device.nanosUntilDue() / NANOS_PER_MILLI));
    await this.#sleeper.pollOrSleep(step, patience);
  }

  isOpen(): boolean {
    if (this.failure) throw this.failure;
    return this.#isOpen;
  }

  keepRunning(): () => void {
    if (this.isThreaded) return () => {};
    this.#waiters++;
    if (!this.#isPumping) this.#pump().catch((error: Error) => this.fail(error));
    return () => {
      if (--this.#waiters === 0) this.#sleeper.rouse();
    };
  }

  fail(error: Error): void {
    if (this.failure || !this.#isOpen) return;
    this.failure = error;
    this.#endSupervision?.();
    for (const link of this.links) link.stop();
    this.onFailure(error);
  }

  /** The wires stay open. */
  async stop(): Promise<void> {
    this.#isOpen = false;
    this.#endSupervision?.();
    for (const link of this.links) link.stop();
    this.#sleeper.rouse();
    await this.device.workers.close();
  }

  #pollSupervised(): number {
    const { device, supervisor } = this;
    let work = 0;
    for (let round = 0; round < MAX_EXCHANGES; round++) {
      if (!this.isThreaded) work += device.poll();
      const moved = supervisor.bench.poll() + this.exchange();
      if (moved === 0) break;
      work += moved;
    }
    supervisor.checkDrivers();
    return work;
  }

  /** A device that nobody runs is not stalled, so then only the timers of its diagnostics run. */
  #superviseByTimer(): void {
    if (this.#endSupervision || !this.#isOpen || this.failure) return;
    this.#endSupervision = every(SUPERVISION_MILLIS, () => {
      try {
        if (this.isThreaded || this.#isPumping) this.poll();
        else this.supervisor.bench.poll();
      } catch (error) {
        this.fail(error as Error);
      }
    });
  }

  /** A worker's loop, with waits that leave the thread free. */
  async #pump(): Promise<void> {
    const poll = (): number => this.poll();
    this.#isPumping = true;
    try {
      for (let turnStart = realMillis(); this.#waiters > 0 && this.#isOpen; ) {
        await this.stepOrSleep(poll);
        const isTurnOver = realMillis() - turnStart >= TURN_MILLIS;
        if (!isTurnOver) continue;
        await yieldToEventLoop();
        turnStart = realMillis();
      }
    } finally {
      this.#isPumping = false;
    }
  }
}
