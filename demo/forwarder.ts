import { Mode, Waker } from "../src/abi/records/bus.js";
import { countDrops } from "../src/abi/records/outcomes.js";
import { type Burst, createNic, type Nic, type RxQueue, type TxQueue } from "../src/index.js";
import { Feeder } from "./feeder.js";
import type { Source } from "./sources.js";

export const QUEUES = 4;
/** Few enough slots to tell apart. */
const RING_SIZE = 64;
/** Even if all go to one queue they fit its rings, and the number does not divide a ring's size. */
const FRAMES_A_TURN = 27;

export interface Stage {
  readonly actor: "driver" | "device";
  readonly verb: string;
  readonly effect: string;
}

export const STAGES: readonly Stage[] = [
  { actor: "device", verb: "receives", effect: "Takes posted buffers, fills them, writes the Rx ring" },
  { actor: "driver", verb: "reads", effect: "Posts buffer ids again, through the refill queues" },
  { actor: "driver", verb: "sends", effect: "Writes Tx descriptors and moves the tail" },
  { actor: "device", verb: "transmits", effect: "Reads the Tx ring, writes the completion ring" },
  { actor: "driver", verb: "cleans up", effect: "Reads completions, frees buffers by their tags" },
];

/** One queue pair, and what has passed through it. */
export interface QueueTally {
  readonly rx: RxQueue;
  readonly tx: TxQueue;
  readonly burst: Burst;
  received: number;
  bytes: number;
  sent: number;
}

/** Sends on whatever it receives. Between calls the device's worker is held, so the rings stand still. */
export class Forwarder {
  readonly queues: readonly QueueTally[];
  /** The index of the stage that was done last; undefined before the first, and after a race. */
  stage: number | undefined;

  private constructor(
    readonly nic: Nic,
    readonly feeder: Feeder,
    readonly source: Source | undefined,
  ) {
    this.queues = nic.rx.map((rx, index) => {
      return { rx, tx: nic.tx[index] as TxQueue, burst: nic.createBurst(RING_SIZE), received: 0, bytes: 0, sent: 0 };
    });
  }

  static async start(source?: Source): Promise<Forwarder> {
    const feeder = new Feeder(source);
    const nic = await createNic({ wire: feeder, queues: QUEUES, ringSize: RING_SIZE, workers: 1 });
    await nic.parts.device.workers.pause();
    return new Forwarder(nic, feeder, source);
  }

  /** The source has ended, and its last frame has been through every stage. */
  get isDone(): boolean {
    const isBetweenTurns = this.stage === undefined || this.stage === STAGES.length - 1;
    return this.feeder.hasEnded && isBetweenTurns && this.#isDrained();
  }

  /** Does the next of STAGES. */
  async step(): Promise<void> {
    const actions = [
      () => this.#withDevice(() => this.feeder.deliver(this.#isDrained() ? FRAMES_A_TURN : 0)),
      () => this.#receive(),
      () => this.#send(),
      () => this.#withDevice(async () => {}),
      () => this.nic.parts.driver.lcore.reap(),
    ];
    const next = ((this.stage ?? -1) + 1) % STAGES.length;
    await actions[next]?.();
    this.stage = next;
  }

  /** Lets the driver and the device run side by side, as fast as they can. */
  async race(millis: number): Promise<void> {
    const end = performance.now() + millis;
    const wire = this.nic.parts.device.wire.ingress.record;
    this.stage = undefined;
    await this.#withDevice(async () => {
      while (performance.now() < end) {
        // A long backlog on the wire would take minutes to clear at a speed that can be watched.
        if (wire.released === wire.published) await this.feeder.deliver(QUEUES * FRAMES_A_TURN);
        this.#receive();
        this.#send();
        this.nic.poll();
      }
    });
    this.nic.parts.driver.lcore.reap();
  }

  /** By reason. `nic.counters()` would read the completions, which is a stage of its own here. */
  drops(): [reason: string, count: number][] {
    const { pf, device } = this.nic.parts;
    const { rxDrops, txDrops } = pf.counts();
    const cardDrops = device.drops();
    return Object.entries(countDrops((reason) => rxDrops[reason] + txDrops[reason] + cardDrops[reason]));
  }

  async close(): Promise<void> {
    this.nic.parts.device.workers.resume();
    await this.nic.close();
  }

  #receive(): void {
    for (const queue of this.queues) {
      const { rx, burst } = queue;
      const count = rx.receive(burst);
      queue.received += count;
      for (let index = burst.length - count; index < burst.length; index++) {
        queue.bytes += burst.byteLength(index);
        if (this.source?.mss) burst.setOffloads(index, { mss: this.source.mss });
      }
    }
  }

  #send(): void {
    for (const queue of this.queues) queue.sent += queue.tx.send(queue.burst);
  }

  /** Every frame that came in has been sent on or dropped. */
  #isDrained(): boolean {
    const { pf, device } = this.nic.parts;
    const drops = [...Object.values(pf.counts().rxDrops), ...Object.values(device.drops())];
    const gone = [...drops, ...this.queues.map(({ sent }) => sent)].reduce((sum, count) => sum + count);
    return gone >= this.feeder.framesIn;
  }

  /** The worker runs during `work`, and on until it has nothing to do and falls asleep. */
  async #withDevice(work: () => Promise<void>): Promise<void> {
    const { device, engine } = this.nic.parts;
    device.workers.resume();
    await work();
    do {
      await new Promise((resolve) => setTimeout(resolve));
      this.nic.poll();
    } while (engine.load(device.timekeeper + Waker.offsets.mode) !== Mode.SLEEPING);
    await device.workers.pause();
    this.nic.poll();
  }
}
