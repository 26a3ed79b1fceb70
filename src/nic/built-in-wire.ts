/** The public face of a backend. A NIC uses the backend itself; any other caller gets an ordinary `Wire`. */
import type { Burst } from "../driver/packets/burst.js";
import type { RxQueue, TxQueue } from "../driver/queues/queues.js";
import { delay } from "../engine/timers.js";
import { type Backend, RETRY_MILLIS } from "../wires/backend.js";
import { CableBackend } from "../wires/cable.js";
import type { Wire, WirePort } from "../wires/wire.js";
import { createNic, type Nic } from "./nic.js";

/** Runs a wire that no NIC of the user's has, on a NIC of its own, which also finishes what arrives unfinished. */
class Adapter {
  port: WirePort | undefined;
  readonly #starting: Promise<void>;
  #running: { nic: Nic; outgoing: Burst } | undefined;
  #failure: unknown;
  #isOpen = true;

  constructor(wire: Wire) {
    const keepFailure = (error: unknown): void => {
      this.#failure = error;
    };
    this.#starting = createNic({ wire }).then((nic) => {
      this.#running = { nic, outgoing: nic.createBurst(1) };
      this.#deliverAll(nic).catch(keepFailure);
    }, keepFailure);
  }

  /** It pushes back until the link is up, since nobody would see a frame being dropped here. */
  transmit(frame: Uint8Array): boolean {
    if (this.#failure) throw this.#failure;
    if (!this.#running?.nic.ports[0]?.linkUp) return false;
    const { nic, outgoing } = this.#running;
    const isSent = outgoing.push(frame) && (nic.tx[0] as TxQueue).send(outgoing) === 1;
    outgoing.free();
    nic.poll();
    return isSent;
  }

  async close(): Promise<void> {
    this.#isOpen = false;
    await this.#starting;
    await this.#running?.nic.close();
  }

  async #deliverAll(nic: Nic): Promise<void> {
    for await (const burst of nic.rx[0] as RxQueue) {
      for (let index = 0; index < burst.length; index++) {
        while (this.#isOpen && !this.port?.deliver(burst.bytes(index))) await delay(RETRY_MILLIS);
      }
    }
  }
}

export class BuiltInWire<B extends Backend = Backend> implements Wire {
  readonly #backend: B;
  #adapter: Adapter | undefined;

  constructor(backend: B) {
    this.#backend = backend;
  }

  get backend(): B {
    return this.#backend;
  }

  get whyDown(): string | undefined {
    return this.#backend.whyDown;
  }

  attach(port: WirePort): void {
    this.#adapt().port = port;
  }

  transmit(frame: Uint8Array): boolean {
    return this.#adapt().transmit(frame);
  }

  async close(): Promise<void> {
    await this.#adapter?.close();
    await this.#backend.close();
  }

  #adapt(): Adapter {
    const { name, isClosed, isInUse } = this.#backend;
    if (isClosed) throw new Error(`${name} is closed`);
    if (!this.#adapter && isInUse) throw new Error(`${name} is plugged into a NIC, so send through that NIC`);
    this.#adapter ??= new Adapter(this);
    return this.#adapter;
  }
}

/**
 * Makes the two ends of a cable, each a `wire` for one NIC. An end may be passed to another thread with `postMessage`
 * or `workerData`. The link is up while both ends are plugged in.
 */
export function createCable(): [Wire, Wire] {
  const [left, right] = CableBackend.pair();
  const wireOf = (backend: CableBackend): Wire => Object.assign(new BuiltInWire(backend), backend.cableEnd);
  return [wireOf(left), wireOf(right)];
}
