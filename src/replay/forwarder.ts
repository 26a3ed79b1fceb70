import { setTimeout } from "node:timers/promises";
import { ByteQueue } from "../capture/byte-queue.js";
import type { Arrival, Verdict } from "../device/data-plane/wire-end.js";
import type { Burst } from "../driver/packets/burst.js";
import type { RxMetadata } from "../driver/packets/metadata.js";
import type { RxQueue, TxQueue } from "../driver/queues/queues.js";
import { yieldToEventLoop } from "../engine/thread.js";
import type { MigrationReport } from "../migration/live.js";
import { moveNic } from "../migration/move.js";
import { createNic, type Nic } from "../nic/nic.js";
import type { NicOptions } from "../nic/options.js";
import type { Wire } from "../wires/wire.js";

const BURST_SIZE = 256;
const LENGTH_BYTES = Uint32Array.BYTES_PER_ELEMENT;

/** Workers usually answer within microseconds, so the first waits for them do not sleep. */
const QUICK_WAITS = 200;
/** Waits of a millisecond are counted, not timed, so that a process that was suspended does not give up. */
const MAX_WAITS = QUICK_WAITS + 30_000;

/** What has passed through one queue pair, oldest first. */
export class QueueLog {
  readonly #sent = new ByteQueue();
  readonly #metadata: RxMetadata[] = [];
  #taken = 0;

  noteReceived(metadata: RxMetadata): void {
    this.#metadata.push(metadata);
  }

  noteSent(frame: Uint8Array): void {
    this.#sent.appendU32(frame.length);
    this.#sent.append(frame);
  }

  takeMetadata(): RxMetadata {
    const metadata = this.#metadata[this.#taken++] as RxMetadata;
    if (this.#taken === this.#metadata.length) this.#taken = this.#metadata.length = 0;
    return metadata;
  }

  /** The bytes last until more frames are sent. */
  takeSent(): Uint8Array {
    const frame = this.#sent.slice(LENGTH_BYTES, this.#sent.u32(0));
    this.#sent.discard(LENGTH_BYTES + frame.length);
    return frame;
  }
}

/** A NIC whose application sends every received packet on through the same queue pair, seen from its wire. */
export class Forwarder {
  readonly logs: QueueLog[];
  #nic!: Nic;
  #bursts: readonly Burst[] = [];
  #verdicts: Verdict[] = [];
  /** Frames that have been put, but have no verdict yet. */
  #unjudged = 0;
  /** Packets that verdicts have promised, less those that have left. */
  #inside = 0;
  #events = 0;
  #waits = 0;
  #moves = 0;

  private constructor(queues: number) {
    this.logs = Array.from({ length: queues }, () => new QueueLog());
  }

  static async start(options: NicOptions & { queues: number }, keepsFrames: boolean): Promise<Forwarder> {
    const forwarder = new Forwarder(options.queues);
    const wire: Wire = {
      transmit(frame: Uint8Array, queue: number): boolean {
        if (keepsFrames) forwarder.logs[queue]?.noteSent(frame);
        forwarder.#inside--;
        forwarder.#events++;
        return true;
      },
    };
    const nic = await createNic({ ...options, wire });
    nic.parts.device.wire.keepVerdicts();
    forwarder.#nic = nic;
    forwarder.#bursts = forwarder.logs.map(() => nic.createBurst(BURST_SIZE));
    return forwarder;
  }

  /** False if the wire is full: `turn` makes room. */
  put(frame: Uint8Array, arrival: Arrival | undefined): boolean {
    const isPut = this.#nic.parts.device.wire.put(frame, arrival);
    if (isPut) this.#unjudged++;
    return isPut;
  }

  /** Moves everything one step on, and waits a little if nothing could move. */
  async turn(): Promise<void> {
    const before = this.#events;
    this.#runDevice();
    this.#runApplication();
    if (this.#events !== before) this.#waits = 0;
    else if (++this.#waits > MAX_WAITS) throw new Error("the NIC has stopped moving packets");
    else await (this.#waits > QUICK_WAITS ? setTimeout(1) : yieldToEventLoop());
  }

  /** Runs until every frame that was put has left or been dropped, and returns their verdicts in order. */
  async finish(): Promise<Verdict[]> {
    while (this.#unjudged > 0 || this.#inside > 0) await this.turn();
    return this.#verdicts.splice(0);
  }

  /** Moves the NIC into a new engine, with the latest frames in its Rx rings or, every other time, in its Tx rings. */
  async migrate(): Promise<MigrationReport> {
    this.#runDevice();
    if (this.#moves++ % 2 === 1) this.#runApplication();
    const { nic, bursts, report } = await moveNic(this.#nic, { bursts: this.#bursts });
    this.#nic = nic;
    this.#bursts = bursts;
    return report;
  }

  close(): Promise<void> {
    return this.#nic.close();
  }

  #runDevice(): void {
    const { wire } = this.#nic.parts.device;
    wire.ingress.publish();
    this.#nic.poll();
    for (const verdict of wire.takeVerdicts()) {
      this.#verdicts.push(verdict);
      this.#unjudged--;
      this.#events++;
      if (!verdict.dropped) this.#inside += verdict.segments;
    }
  }

  #runApplication(): void {
    const { rx, tx } = this.#nic;
    for (const [queue, burst] of this.#bursts.entries()) {
      const log = this.logs[queue] as QueueLog;
      const first = burst.length;
      const received = (rx[queue] as RxQueue).receive(burst);
      for (let index = first; index < first + received; index++) log.noteReceived(burst.metadata(index));
      this.#events += received + (tx[queue] as TxQueue).send(burst);
    }
  }
}
