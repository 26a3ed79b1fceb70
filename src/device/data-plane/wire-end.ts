import type { View } from "../../abi/layout.js";
import { FrameEntry, FrameRing, VirtioNet, Waker } from "../../abi/records/bus.js";
import { Limit } from "../../abi/records/limits.js";
import { Drop, type DropReason, dropReason } from "../../abi/records/outcomes.js";
import { Progress } from "../../abi/records/switch.js";
import { Link } from "../../abi/records/wire.js";
import { WireMode } from "../../abi/records/worker.js";
import { dropCounter } from "../../engine/drops.js";
import type { Engine } from "../../engine/engine.js";
import { FrameQueue } from "../../engine/frame-queue.js";
import type { DataPlane } from "./data-plane.js";

/** What became of a frame from the wire. If it was segmented, `queue` and `dropped` are the first segment's. */
export interface Verdict {
  readonly queue: number;
  readonly segments: number;
  readonly dropped: DropReason | undefined;
}

export interface Arrival {
  /** A TCP frame over this MTU is segmented to fit, and any other is dropped. */
  readonly mtu?: number;
  /** Segment this TCP or UDP frame. */
  readonly mss?: number;
}

/** A ring of frames into the card, and one out of it for each worker. */
export interface FrameRings {
  readonly ingress: FrameQueue;
  readonly egress: readonly FrameQueue[];
}

/** One link of the card, as its wire sees it. */
export class WireEnd implements FrameRings {
  readonly record: View<typeof Link>;
  readonly ingress: FrameQueue;
  readonly egress: readonly FrameQueue[];
  /** Kicked when there are frames to take, or room for more. */
  readonly waker: number;
  /** The drop table for frames that are lost between the card and the wire. */
  readonly drops: number;
  /** The wire has something at its far end. */
  hasCarrier = true;
  readonly #engine: Engine;
  readonly #workerWakers: readonly number[];
  #isSpliced = false;
  #keepsToRings = false;
  #verdicts: Verdict[] | undefined;
  #judged = 0;

  /** Worker `index` takes the link's frames, as `workerFor` counts. */
  constructor(dataPlane: DataPlane, index = 0) {
    const { engine } = dataPlane;
    this.#engine = engine;
    this.record = Link.at(engine, engine.allocate(Link.bytes));
    Object.assign(this.record, { index, isUp: true, discards: dataPlane.record.wireMode === WireMode.DISCARD });
    this.drops = this.record.drops;
    this.#workerWakers = dataPlane.workers.records.map(({ waker }) => waker.address);
    this.waker = engine.allocate(Waker.bytes);
    this.ingress = new FrameQueue(engine, this.waker, dataPlane.workerFor(index).waker.address);
    this.egress = dataPlane.workers.records.map(({ waker }) => new FrameQueue(engine, waker.address, this.waker));
    this.splice(undefined);
  }

  /** While the workers are quiet: gives them other rings in place of the wire's, or the wire's again. */
  splice(rings: FrameRings | undefined): void {
    const { ingress, egress } = rings ?? this;
    this.#isSpliced = rings !== undefined;
    if (rings) this.usePeer(0);
    this.record.ingress = ingress.record.address;
    this.#engine.setWords(
      this.record.egress,
      egress.map(({ record }) => record.address),
    );
  }

  /** While the workers are quiet: from now on every frame passes through the rings, where it can be seen. */
  keepToRings(): void {
    this.#keepsToRings = true;
    this.usePeer(0);
  }

  /** While the workers are quiet: has them use the rings of a memif peer, or with 0 the frame rings again. */
  usePeer(peer: number): void {
    const { record } = this;
    // A frame that was half delivered from the peer's ring is not the next to come.
    if (record.peer !== 0)
      this.#engine.bytes.fill(0, record.progress.address, record.progress.address + Progress.bytes);
    record.peer = peer;
  }

  /** Whether the workers could go straight to a peer's rings: nothing needs the frame rings, and nothing waits in them. */
  get mayBypassRings(): boolean {
    return (
      !this.#isSpliced && !this.#keepsToRings && this.ingress.isEmpty && this.egress.every(({ isEmpty }) => isEmpty)
    );
  }

  /** For a wire that keeps no position in the rings: see FrameQueue.rewind. */
  rewind(): void {
    if (this.#keepsToRings || this.#verdicts) return;
    this.ingress.rewind();
    (this.egress[0] as FrameQueue).rewind();
  }

  /** False if the ring is full. The device sees the frame after `ingress.publish()`. */
  put(frame: Uint8Array, arrival?: Arrival): boolean {
    if (frame.length > Limit.SUPER_FRAME) {
      throw new RangeError(`a frame of ${frame.length} bytes is over the wire's limit of ${Limit.SUPER_FRAME}`);
    }
    const address = this.reserve(frame.length);
    if (!address) return false;
    this.#engine.write(address, frame);
    if (arrival) {
      const entry = FrameEntry.at(this.#engine, address - FrameEntry.bytes);
      entry.mtu = arrival.mtu ?? 0;
      entry.mss = arrival.mss ?? 0;
      // The device finds the protocol by itself.
      entry.gsoType = arrival.mss ? VirtioNet.GSO_TCPV4 : 0;
    }
    this.ingress.commit(frame.length);
    return true;
  }

  /** Where a frame can be written, behind a blank header; 0 if the ring is full. Follow with `ingress.commit`. */
  reserve(length: number): number {
    const address = this.ingress.reserve(length);
    if (!address) return 0;
    // Verdicts lie in the room that is about to be used again.
    this.#collectVerdicts();
    const { words } = this.#engine;
    for (let word = (address - FrameEntry.bytes) >>> 2; word < address >>> 2; word++) words[word] = 0;
    return address;
  }

  /** Offers each outgoing frame until one is refused, and returns how many were taken. The view is valid only during the call. */
  take(receiver: (frame: Uint8Array, queue: number) => boolean): number {
    let taken = 0;
    for (const ring of this.egress) {
      try {
        for (let frame = ring.peek(); frame; frame = ring.peek()) {
          const bytes = this.#engine.viewOf(frame, ring.field(frame, "length"));
          if (!receiver(bytes, ring.field(frame, "queue"))) break;
          ring.skip();
          taken++;
        }
      } finally {
        ring.release();
      }
    }
    return taken;
  }

  /** Counts frames that were lost between the card and the wire, under one of `Drop`. */
  countDrops(reason: number, count: number): void {
    if (count > 0) this.#engine.exports.countLinkDrops(this.record.address, reason, count);
  }

  dropsOf(reason: number): number {
    return this.#engine.counter(dropCounter(this.drops, reason));
  }

  /** Drops the frames that wait to go out, and returns how many. */
  dropOutgoing(reason: number): number {
    const count = this.take(() => true);
    this.countDrops(reason, count);
    return count;
  }

  /** While the workers are quiet: takes no more frames from the wire, and drops those that wait. */
  closeIngress(): void {
    const { ingress } = this;
    this.keepToRings();
    let dropped = 0;
    for (; ingress.peek() !== 0; dropped++) ingress.skip();
    ingress.isHeld = true;
    this.countDrops(Drop.QUEUE_STOPPED, dropped);
  }

  wakeWorkers(): void {
    for (const waker of this.#workerWakers) this.#engine.exports.request(waker, 0);
  }

  /** From now on, keeps a verdict for each frame that is put. */
  keepVerdicts(): void {
    this.#verdicts = [];
    this.#judged = this.ingress.record.released;
  }

  /** Goes on where the wire of a card that has stopped for good left off. */
  inheritVerdicts(earlier: WireEnd): void {
    if (!earlier.#verdicts) return;
    this.keepVerdicts();
    this.#verdicts = earlier.takeVerdicts();
  }

  /** The verdicts since the last call, in the order of their frames. A verdict may come before its packet can be received. */
  takeVerdicts(): Verdict[] {
    this.#collectVerdicts();
    return this.#verdicts?.splice(0) ?? [];
  }

  #collectVerdicts(): void {
    if (!this.#verdicts) return;
    const ring = this.ingress;
    const released = this.#engine.load(ring.record.address + FrameRing.offsets.released);
    for (; this.#judged !== released; this.#judged = ring.after(this.#judged)) {
      const frame = ring.frameAt(this.#judged);
      const dropped = dropReason(ring.field(frame, "drop"));
      this.#verdicts.push({ queue: ring.field(frame, "queue"), segments: ring.field(frame, "segments"), dropped });
    }
  }
}
