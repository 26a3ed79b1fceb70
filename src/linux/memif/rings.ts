import type { View } from "../../abi/layout.js";
import { Limit } from "../../abi/records/limits.js";
import {
  Memif,
  MemifDescriptor,
  MemifFormat,
  MemifQueue,
  MemifRegion,
  MemifRing,
  MemifScratch,
} from "../../abi/records/links/memif.js";
import { LinkFrame } from "../../abi/records/wire.js";
import type { WireEnd } from "../../device/data-plane/wire-end.js";
import type { Engine } from "../../engine/engine.js";
import { ensure } from "../../engine/validation.js";
import type { CardLink } from "../../wires/backend.js";
import { Mappings } from "../mappings.js";
import type { RingPlace, Session } from "./session.js";

type Queue = View<typeof MemifQueue>;

/** A session's rings in one card's memory. */
export class Rings {
  readonly record: View<typeof Memif>;
  readonly #engine: Engine;
  readonly #end: WireEnd;
  readonly #mappings: Mappings;
  readonly #rx: Queue[];
  readonly #tx: Queue[];
  readonly #frames: number;
  readonly #attention: number;

  /** While the workers are quiet. Unless the rings are new, another card has used them. */
  constructor({ device, end }: CardLink, session: Session, isNew: boolean) {
    const { engine, workers } = device;
    const mappings = new Mappings(device);
    [this.#engine, this.#end, this.#mappings] = [engine, end, mappings];
    try {
      this.record = Object.assign(Memif.at(engine, mappings.allocate(Memif.bytes)), {
        isClient: session.isClient,
        isShared: workers.records.length > 1,
        rxCount: session.rx.length,
        txCount: session.tx.length,
        receiver: end.ingress.record.consumer,
        control: end.waker,
        drops: end.drops,
        scratch: mappings.reserve((1 + workers.records.length) * MemifScratch.BYTES),
      });
      this.#frames = mappings.allocate(Limit.BURST * LinkFrame.bytes);
      for (const [index, { fd, bytes, pageBytes }] of session.regions.entries()) {
        Object.assign(this.#region(index), { start: mappings.map(fd, bytes, { pageBytes }), bytes });
      }
      this.#rx = session.rx.map((ring, index) => this.#queue(this.record.rxQueues, index, ring, "ownLead"));
      this.#tx = session.tx.map((ring, index) => this.#queue(this.record.txQueues, index, ring, "peerLead"));
    } catch (error) {
      mappings.release();
      throw error;
    }
    this.#attention = (this.record.address + Memif.offsets.attention) >>> 2;
    engine.exports.startMemif(this.record.address, isNew);
  }

  /** Bits of MemifAttention. */
  get attention(): number {
    return this.#engine.words[this.#attention] as number;
  }

  /** The peer's frames that the card has yet to take. */
  get unread(): number {
    return this.#rx.reduce((sum, queue) => sum + this.#framesIn(queue, queue.position, this.#slotsOf(queue)), 0);
  }

  /** Our frames that the peer has yet to take. A server sees only that their slots have not been offered again. */
  get untaken(): number {
    const count = (queue: Queue): number => {
      const slots = Math.min(queue.size - this.#slotsOf(queue), queue.position);
      return this.#framesIn(queue, queue.position - slots, slots);
    };
    return this.#tx.reduce((sum, queue) => sum + count(queue), 0);
  }

  clearAttention(bits: number): void {
    Atomics.and(this.#engine.words, this.#attention, ~bits);
  }

  /** Moves frames from the peer to the link's ingress ring, and returns how many. */
  carryIn(): number {
    const { isHeld, record } = this.#end.ingress;
    return isHeld ? 0 : this.#engine.exports.carryFromMemif(this.record.address, record.address, this.#frames);
  }

  /** Moves frames from the link's egress rings to the peer, and returns how many. */
  carryOut(): number {
    let count = 0;
    for (const { isHeld, record } of this.#end.egress) {
      for (let more = Number(!isHeld); more > 0; count += more) {
        more = this.#engine.exports.carryToMemif(this.record.address, record.address, this.#frames);
      }
    }
    return count;
  }

  close(): void {
    const end = this.#end;
    this.#mappings.release(() => {
      if (end.record.peer === this.record.address) end.usePeer(0);
    });
  }

  #region(index: number): View<typeof MemifRegion> {
    return MemifRegion.at(this.#engine, this.record.regions + index * MemifRegion.bytes);
  }

  #queue(queues: number, index: number, place: RingPlace, clientLead: "ownLead" | "peerLead"): Queue {
    const { region, offset, size, buffers } = place;
    const { isClient } = this.record;
    const ring = this.#region(region).start + offset;
    const [head, tail] = [ring + MemifRing.offsets.head, ring + MemifRing.offsets.tail];
    ensure(MemifRing.at(this.#engine, ring).cookie === MemifFormat.COOKIE, `ring ${index} has a wrong cookie`, Error);
    return Object.assign(MemifQueue.at(this.#engine, queues + index * MemifQueue.bytes), {
      ring,
      size,
      ownCounter: isClient ? head : tail,
      peerCounter: isClient ? tail : head,
      [clientLead]: isClient ? size : 0,
      ...(buffers && { buffersOffset: buffers.offset, bufferStride: buffers.stride, bufferBytes: buffers.bytes }),
    });
  }

  /** The slots that the peer has passed to us. */
  #slotsOf({ peerCounter, peerLead, position, size }: Queue): number {
    const slots = (this.#engine.view.getUint16(peerCounter, true) + peerLead - position) & MemifFormat.COUNTER_MASK;
    return slots <= size ? slots : 0;
  }

  #framesIn({ ring, size }: Queue, start: number, slots: number): number {
    let frames = 0;
    for (let slot = start; slot < start + slots; slot++) {
      const flags = this.#engine.view.getUint8(ring + MemifRing.bytes + (slot % size) * MemifDescriptor.bytes);
      if (!(flags & MemifFormat.NEXT)) frames++;
    }
    return frames;
  }
}
