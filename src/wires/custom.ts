/** The backend of a wire that a user wrote. */
import { FrameEntry } from "../abi/records/bus.js";
import { Limit } from "../abi/records/limits.js";
import { LinkFrame } from "../abi/records/wire.js";
import type { Engine } from "../engine/engine.js";
import type { FrameQueue } from "../engine/frame-queue.js";
import { isBytes, validateInteger } from "../engine/validation.js";
import { Backend, type CardLink } from "./backend.js";
import type { BurstWire, BurstWirePort, FrameList, Wire, WireFrames } from "./wire.js";

/** The oldest frames of an egress ring. */
class OutgoingFrames implements WireFrames {
  length = 0;
  readonly #engine: Engine;
  readonly #frames: number;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#frames = engine.allocate(Limit.BURST * LinkFrame.bytes);
  }

  get view(): DataView {
    return this.#engine.view;
  }

  offset(index: number): number {
    return this.#field(index, LinkFrame.offsets.data);
  }

  byteLength(index: number): number {
    return this.#field(index, LinkFrame.offsets.length);
  }

  queue(index: number): number {
    return this.view.getUint32(this.offset(index) - FrameEntry.bytes + FrameEntry.offsets.queue, true);
  }

  bytes(index: number): Uint8Array {
    return this.#engine.viewOf(this.offset(index), this.byteLength(index));
  }

  /** Returns how many frames the wire took, and whether it left any. */
  offer(ring: FrameQueue, wire: BurstWire): { taken: number; isPushedBack: boolean } {
    let taken = 0;
    try {
      for (this.length = ring.describe(this.#frames); this.length > 0; this.length = ring.describe(this.#frames)) {
        const count = validateInteger("what transmitBurst returns", wire.transmitBurst(this), 0, this.length);
        if (count > 0) ring.record.read = this.#field(count - 1, LinkFrame.offsets.next);
        taken += count;
        if (count < this.length) return { taken, isPushedBack: true };
      }
      return { taken, isPushedBack: false };
    } finally {
      this.length = 0;
      ring.release();
    }
  }

  #field(index: number, offset: number): number {
    if (index >>> 0 !== index || index >= this.length) {
      throw new RangeError(`there is no frame ${index} among ${this.length}`);
    }
    return this.view.getUint32(this.#frames + index * LinkFrame.bytes + offset, true);
  }
}

export class CustomBackend extends Backend {
  readonly #wire: Wire | BurstWire;
  #outgoing: OutgoingFrames | undefined;
  /** The length of the frame that the card last refused, until the wire has heard that there is room. */
  #refusedLength: number | undefined;

  constructor(wire: Wire | BurstWire) {
    super("the wire");
    this.#wire = wire;
  }

  send({ end }: CardLink): number {
    this.isPushedBack = false;
    if (!this.#outgoing) return end.take(this.#transmit);
    let sent = 0;
    for (const ring of end.egress) {
      const { taken, isPushedBack } = this.#outgoing.offer(ring, this.#wire as BurstWire);
      this.isPushedBack ||= isPushedBack;
      sent += taken;
    }
    return sent;
  }

  /** The wire delivers by itself; all there is to do is to tell it of room. */
  receive({ end }: CardLink): number {
    if (this.#refusedLength === undefined || !end.ingress.reserve(this.#refusedLength)) return 0;
    this.#refusedLength = undefined;
    const before = end.ingress.record.written;
    this.#wire.onRoom?.();
    return Number(end.ingress.record.written !== before);
  }

  protected onPlug(link: CardLink): void {
    if (isBurstWire(this.#wire)) this.#outgoing = new OutgoingFrames(link.device.engine);
    this.#wire.attach?.(this.#portOf(link));
  }

  protected override onClose(): void | Promise<void> {
    return this.#wire.close?.();
  }

  readonly #transmit = (frame: Uint8Array, queue: number): boolean => {
    const isTaken = (this.#wire as Wire).transmit(frame, queue) !== false;
    this.isPushedBack ||= !isTaken;
    return isTaken;
  };

  #portOf(link: CardLink): BurstWirePort {
    const { end } = link;
    const put = (frame: Uint8Array | undefined): boolean => {
      if (!isBytes(frame)) throw new TypeError("a frame must be a Uint8Array");
      if (link.isRunning && end.put(frame)) return true;
      this.#refusedLength = frame.length;
      return false;
    };
    return {
      deliver(frame: Uint8Array): boolean {
        const isPut = put(frame);
        end.ingress.publish();
        return isPut;
      },
      deliverBurst(frames: readonly Uint8Array[] | FrameList): number {
        const list = isFrameList(frames) ? frames : undefined;
        if (!list && !Array.isArray(frames)) throw new TypeError("frames must be an array of Uint8Array, or a burst");
        const { length } = frames;
        let count = 0;
        try {
          while (count < length && put(list ? list.bytes(count) : (frames as Uint8Array[])[count])) count++;
        } finally {
          end.ingress.publish();
        }
        return count;
      },
      resume: (): void => link.wake(),
      setLink(isUp: boolean): void {
        if (typeof isUp !== "boolean") throw new TypeError("a link is up (true) or down (false)");
        if (link.isRunning) link.setLink(isUp);
      },
    };
  }
}

export function isBurstWire(value: unknown): value is BurstWire {
  return typeof (value as Partial<BurstWire> | null)?.transmitBurst === "function";
}

function isFrameList(value: unknown): value is FrameList {
  return typeof (value as Partial<FrameList> | null)?.bytes === "function";
}
