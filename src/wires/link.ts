import { Drop } from "../abi/records/outcomes.js";
import type { WireEnd } from "../device/data-plane/wire-end.js";
import type { Device } from "../device/device.js";
import { Sleeper } from "../engine/sleep.js";
import { yieldToEventLoop } from "../engine/timers.js";
import type { Backend, CardLink } from "./backend.js";

/** Joins one link of a NIC to its wire, and gives the wire its turns. */
export class WireLink implements CardLink {
  readonly usesWakers = true;
  isRunning = true;
  fail: (error: Error) => void = () => {};
  readonly #sleeper: Sleeper;
  #isPlugged = false;
  #isExchanging = false;

  constructor(
    readonly device: Device,
    readonly end: WireEnd,
    readonly backend: Backend,
  ) {
    this.#sleeper = new Sleeper(device.engine, end.waker);
  }

  attach(fail: (error: Error) => void): void {
    const { backend } = this;
    if (backend.isInUse) throw new Error(`${backend.name} is already plugged into a NIC`);
    this.fail = fail;
    backend.plug(this);
    this.#isPlugged = true;
    backend.watch();
  }

  /** Returns how many frames moved. */
  exchange(): number {
    // A wire that polls the NIC from `transmit` must not be offered the same frame again.
    if (this.#isExchanging || !this.#isPlugged || !this.isRunning) return 0;
    const { backend } = this;
    if (backend.isClosed) return this.end.dropOutgoing(Drop.LINK_DOWN);
    this.#isExchanging = true;
    try {
      const moved = backend.send(this) + backend.receive(this);
      backend.watch();
      return moved;
    } finally {
      this.#isExchanging = false;
    }
  }

  /** With workers: serves the wire whenever they have something for it, until the link is stopped. */
  async serve(): Promise<void> {
    const exchange = (): number => this.exchange();
    const patience = (): number => this.backend.retryMillis;
    while (this.isRunning) {
      const hadWork = await this.#sleeper.pollOrSleep(exchange, patience);
      if (hadWork || patience() === 0) await yieldToEventLoop();
    }
  }

  setLink(isUp: boolean): void {
    this.device.whenQuiet(() => this.device.setCarrier(this.end, isUp));
  }

  wake(): void {
    this.#sleeper.rouse();
    this.end.wakeWorkers();
  }

  /** Leaves the wire itself open. */
  stop(): void {
    this.isRunning = false;
    this.#sleeper.rouse();
  }

  /** After the workers have ended. A wire that has passed to another NIC stays open. */
  async close(): Promise<void> {
    this.stop();
    this.end.dropOutgoing(Drop.WIRE_REFUSED);
    if ((this.backend.link ?? this) === this) await this.backend.close();
  }
}
