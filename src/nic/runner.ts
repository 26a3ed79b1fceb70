import type { Device } from "../device/device.js";
import type { Waiting } from "../driver/queues/queues.js";
import { NANOS_PER_MILLI } from "../engine/instance.js";
import { Sleeper } from "../engine/sleep.js";
import { yieldToEventLoop } from "../engine/thread.js";
import type { WireLink } from "../wires/wire.js";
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
  #supervision: ReturnType<typeof setInterval> | undefined;

  constructor(
    readonly device: Device,
    readonly link: WireLink | undefined,
    readonly isThreaded: boolean,
    readonly supervisor: Supervisor,
  ) {
    this.#sleeper = new Sleeper(device.engine, device.timekeeper);
    device.workers.onFailure = (error: Error): void => this.fail(error);
    supervisor.onActive = (): void => this.#superviseByTimer();
    if (supervisor.isActive) this.#superviseByTimer();
  }

  async start(): Promise<void> {
    this.link?.attach((error) => this.fail(error));
    if (!this.isThreaded) return;
    this.device.commit();
    await this.device.workers.start();
    this.link?.serve().catch((error: Error) => this.fail(error));
  }

  /** Returns how much it did. */
  poll(): number {
    if (this.failure !== undefined) throw this.failure;
    const { device, link } = this;
    if (!this.#isOpen) return 0;
    if (this.supervisor.isActive) return this.#pollSupervised();
    if (this.isThreaded) return link === undefined ? 0 : link.exchange();
    let work = device.poll();
    if (link === undefined) return work;
    for (let round = 0; round < MAX_EXCHANGES; round++) {
      const moved = link.exchange();
      if (moved === 0) break;
      work += moved + device.poll();
    }
    return work;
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
    clearInterval(this.#supervision);
    this.link?.stop();
    this.onFailure(error);
  }

  /** The wire stays open. */
  async stop(): Promise<void> {
    this.#isOpen = false;
    clearInterval(this.#supervision);
    this.link?.stop();
    this.#sleeper.rouse();
    await this.device.workers.close();
  }

  #pollSupervised(): number {
    const { device, link, supervisor } = this;
    let work = 0;
    for (let round = 0; round < MAX_EXCHANGES; round++) {
      if (!this.isThreaded) work += device.poll();
      const moved = supervisor.bench.poll() + (link?.exchange() ?? 0);
      if (moved === 0) break;
      work += moved;
    }
    supervisor.checkDrivers();
    return work;
  }

  /** A device that nobody runs is not stalled, so then only the test bench's timers run. */
  #superviseByTimer(): void {
    if (this.#supervision !== undefined || !this.#isOpen || this.failure) return;
    this.#supervision = setInterval(() => {
      try {
        if (this.isThreaded || this.#isPumping) this.poll();
        else this.supervisor.bench.poll();
      } catch (error) {
        this.fail(error as Error);
      }
    }, SUPERVISION_MILLIS);
    // A NIC that is never closed must not keep the process alive. In a browser a timer is only a number.
    this.#supervision.unref?.();
  }

  /** A worker's loop, with waits that leave the thread free. */
  async #pump(): Promise<void> {
    const { device } = this;
    const poll = (): number => this.poll();
    const patience = (): number =>
      Math.min(device.nanosUntilDue() / NANOS_PER_MILLI, this.link?.retryMillis ?? Number.POSITIVE_INFINITY);
    this.#isPumping = true;
    try {
      for (let turnStart = performance.now(); this.#waiters > 0 && this.#isOpen; ) {
        await this.#sleeper.pollOrSleep(poll, patience);
        const isTurnOver = performance.now() - turnStart >= TURN_MILLIS;
        if (!isTurnOver) continue;
        await yieldToEventLoop();
        turnStart = performance.now();
      }
    } finally {
      this.#isPumping = false;
    }
  }
}
