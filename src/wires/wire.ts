import type { Device } from "../device/device.js";
import { Sleeper } from "../engine/sleep.js";
import { yieldToEventLoop } from "../engine/thread.js";
import { isBytes } from "../engine/validation.js";

/** The card's socket, into which a wire puts frames. */
export interface WirePort {
  /** Copies a frame in. False if the card is pushing back: try again after its queues have been read. */
  deliver(frame: Uint8Array): boolean;
}

/** What a NIC is plugged into. */
export interface Wire {
  /** Called once, before `createNic` resolves. */
  attach?(port: WirePort): void;
  /**
   * A frame that the card has sent from this Tx queue. The bytes are valid only during the call.
   * Return false to push back: the same frame is offered again later.
   */
  transmit(frame: Uint8Array, queue: number): unknown;
  close?(): void | Promise<void>;
}

/** A wire that works on the device's rings itself, as the TAP does. */
export interface RingWire extends Wire {
  attachRings(device: Device, fail: (error: Error) => void): void;
  /** Moves frames both ways as far as it can without blocking, and returns how many. */
  exchange(): number;
}

/** How soon a frame that the wire refused is offered again, if nothing else happens. */
const RETRY_MILLIS = 1;

function isRingWire(wire: Wire): wire is RingWire {
  return "attachRings" in wire;
}

/** Carries frames between the device's rings and a wire. */
export class WireLink {
  /** The wire refused a frame in the last exchange. */
  isPushedBack = false;
  readonly #transmit: (frame: Uint8Array, queue: number) => boolean;
  readonly #sleeper: Sleeper;
  #isOpen = true;
  #isExchanging = false;

  constructor(
    readonly device: Device,
    readonly wire: Wire,
  ) {
    this.#sleeper = new Sleeper(device.engine, device.wire.waker);
    this.#transmit = (frame: Uint8Array, queue: number): boolean => {
      const isTaken = wire.transmit(frame, queue) !== false;
      this.isPushedBack ||= !isTaken;
      return isTaken;
    };
  }

  attach(fail: (error: Error) => void): void {
    const { wire, device } = this;
    if (isRingWire(wire)) wire.attachRings(device, fail);
    wire.attach?.({
      deliver: (frame: Uint8Array): boolean => {
        if (!isBytes(frame)) throw new TypeError("a frame must be a Uint8Array");
        const isPut = this.#isOpen && device.wire.put(frame);
        device.wire.ingress.publish();
        return isPut;
      },
    });
  }

  /** Returns how many frames moved. */
  exchange(): number {
    // A wire that polls the NIC from `transmit` must not be offered the same frame again.
    if (this.#isExchanging) return 0;
    this.#isExchanging = true;
    this.isPushedBack = false;
    try {
      return isRingWire(this.wire) ? this.wire.exchange() : this.device.wire.take(this.#transmit);
    } finally {
      this.#isExchanging = false;
    }
  }

  get retryMillis(): number {
    return this.isPushedBack ? RETRY_MILLIS : Number.POSITIVE_INFINITY;
  }

  /** With workers: serves the wire whenever they have something for it, until the link is closed. */
  async serve(): Promise<void> {
    const exchange = (): number => this.exchange();
    const patience = (): number => this.retryMillis;
    while (this.#isOpen) if (await this.#sleeper.pollOrSleep(exchange, patience)) await yieldToEventLoop();
  }

  async close(): Promise<void> {
    this.stop();
    await this.wire.close?.();
  }

  /** Leaves the wire itself open. */
  stop(): void {
    this.#isOpen = false;
    this.#sleeper.rouse();
  }
}
