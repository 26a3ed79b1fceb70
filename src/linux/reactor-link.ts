import { Drop } from "../abi/records/outcomes.js";
import type { WireEnd } from "../device/data-plane/wire-end.js";
import type { Device } from "../device/device.js";
import type { FrameQueue } from "../engine/frame-queue.js";
import { NANOS_PER_MILLI } from "../engine/units.js";
import type { Backend, CardLink } from "../wires/backend.js";
import { backendOf } from "../wires/choose.js";
import type { AnyWire } from "../wires/wire.js";
import { DescriptorBackend } from "./descriptor-backend.js";
import { READABLE, type Watch } from "./reactor.js";
import { TapBackend } from "./tap/backend.js";

/** `ppoll` passes over a negative descriptor. */
const NO_DESCRIPTOR = -1;

/** Joins a wire to a card that a reactor runs, without workers. */
export class ReactorLink implements CardLink, Watch {
  readonly usesWakers = false;
  readonly end: WireEnd;
  readonly fd: number;
  isRunning = true;
  readonly #backend: Backend;
  #onFrame: ((frame: Uint8Array) => void) | undefined;
  /** How far `onFrame` has seen each ring. */
  readonly #seen = new Map<FrameQueue, number>();
  #failure: Error | undefined;

  constructor(
    wire: AnyWire,
    readonly device: Device,
  ) {
    const backend = backendOf(wire);
    this.end = device.wire;
    this.#backend = backend;
    this.fd = backend instanceof DescriptorBackend ? backend.fd : NO_DESCRIPTOR;
    backend.plug(this);
  }

  get events(): number {
    return this.#backend instanceof DescriptorBackend && this.#backend.wantsInput ? READABLE : 0;
  }

  /** The bytes of all frames so far, either way, if each frame costs a system call; otherwise 0. */
  get bytes(): number {
    return this.#backend instanceof TapBackend ? this.#backend.bytes : 0;
  }

  /** Frames that the wire did not take. */
  get refused(): number {
    return this.end.dropsOf(Drop.WIRE_REFUSED);
  }

  /** Sees each frame that passes from now on, either way. The bytes are valid only during the call. */
  set onFrame(listener: (frame: Uint8Array) => void) {
    this.#onFrame = listener;
    this.end.keepToRings();
    for (const ring of [this.end.ingress, ...this.end.egress]) this.#seen.set(ring, ring.record.written);
  }

  /** After `transmit`: how long the reactor may wait. */
  nanosUntilDue(): number {
    return this.#backend.retryMillis * NANOS_PER_MILLI;
  }

  onReady(): void {
    (this.#backend as DescriptorBackend).onReadable(this);
    this.#observe();
  }

  /** Moves frames from the wire to the card, and returns how many. */
  receive(): number {
    const count = this.#backend.receive(this);
    this.#observe();
    return count;
  }

  /** The wire's turn, after each poll of the card. Returns how many frames moved. */
  transmit(): number {
    if (this.#failure) throw this.#failure;
    this.#observe();
    const sent = this.#backend.send(this);
    // A TAP's descriptor says when there is something to read, which spares a system call in every turn.
    return this.#backend instanceof TapBackend ? sent : sent + this.receive();
  }

  setLink(isUp: boolean): void {
    this.device.setCarrier(this.end, isUp);
  }

  /** The card has a turn after every wait. */
  wake(): void {}

  fail(error: Error): void {
    this.#failure ??= error;
  }

  stop(): void {
    this.isRunning = false;
  }

  close(): Promise<void> {
    this.stop();
    return this.#backend.close();
  }

  #observe(): void {
    if (!this.#onFrame) return;
    for (const [ring, seen] of this.#seen) {
      const { written } = ring.record;
      for (let at = seen; at !== written; at = ring.after(at)) {
        const frame = ring.frameAt(at);
        this.#onFrame(this.device.engine.viewOf(frame, ring.field(frame, "length")));
      }
      this.#seen.set(ring, written);
    }
  }
}
