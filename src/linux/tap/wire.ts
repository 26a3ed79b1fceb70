import { closeSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import type { Device } from "../../device/device.js";
import type { RingWire, Wire } from "../../wires/wire.js";
import { endWait, whenReadable } from "../readiness.js";
import { openTap, type Tap } from "./open.js";
import { TapPort } from "./port.js";

/** How soon the TAP is read again after the card has pushed back. */
const RETRY_MILLIS = 1;

/** A wire to a TAP interface. */
export interface TapWire extends Wire {
  /** Frames that Linux did not take, as it does not while the interface is down. */
  readonly refused: number;
}

class AttachedTap implements TapWire, RingWire {
  #port: TapPort | undefined;
  #watching: Promise<void> | undefined;
  #isOpen = true;
  readonly #tap: Tap;

  constructor(tap: Tap) {
    this.#tap = tap;
  }

  get refused(): number {
    return this.#port?.refused ?? 0;
  }

  attachRings(device: Device, fail: (error: Error) => void): void {
    if (!this.#isOpen) throw new Error(`the wire to ${this.#tap.name} is closed`);
    this.#port = new TapPort(this.#tap, device);
    this.#watching ??= this.#watch().catch(fail);
  }

  exchange(): number {
    return this.#isOpen && this.#port ? this.#port.transmit() + this.#port.receive() : 0;
  }

  transmit(): never {
    throw new Error("a TAP wire takes frames only from the NIC that it is given to");
  }

  async close(): Promise<void> {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    endWait(this.#tap.fd);
    await this.#watching;
    closeSync(this.#tap.fd);
  }

  /** Reading wakes the card, so frames arrive while the application awaits them. */
  async #watch(): Promise<void> {
    while (this.#isOpen) {
      if (this.#port?.events) await whenReadable(this.#tap.fd);
      else await setTimeout(RETRY_MILLIS);
      if (this.#isOpen) this.#port?.receive();
    }
  }
}

/**
 * Creates a TAP interface, or attaches to one that exists, as a `wire` for `createNic`.
 * Closing the NIC closes it, and an interface that it created then goes away.
 */
export function createTapWire(name: string): TapWire {
  return new AttachedTap(openTap(name));
}
