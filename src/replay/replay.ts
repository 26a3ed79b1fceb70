import type { View } from "../abi/layout.js";
import { ReplayQueue, ReplayState } from "../abi/records/capture-replay.js";
import { Limit } from "../abi/records/limits.js";
import { CardBatch } from "../capture/read/card-batch.js";
import { Scanner } from "../capture/read/scanner.js";
import { Recorder } from "../capture/write/recorder.js";
import type { QueueModel } from "../driver/config.js";
import type { Burst } from "../driver/packets/burst.js";
import type { RxQueue, TxQueue } from "../driver/queues/queues.js";
import type { Engine } from "../engine/engine.js";
import { delay, yieldToEventLoop } from "../engine/timers.js";
import { ensure } from "../engine/validation.js";
import { createNic, type Nic } from "../nic/nic.js";
import { type BatchRunner, unattendedWire } from "./batch-runner.js";
import { addMigration, type MigrationCounts, type ReplayCounts, readCounts } from "./tally.js";
import type { TraceWriter } from "./trace.js";

export interface ReplayOptions {
  readonly queues: number;
  readonly queueModel: QueueModel;
  readonly workers: number;
  readonly mtu: number;
  readonly rules: readonly string[];
  readonly migrateEvery?: number;
}

const BURST_SIZE = 256;
/** One thread empties the rings at every turn, so they need hold only a burst, and their buffers then stay in its cache. */
const CACHED_RING_SIZE = Limit.BURST;
/** Workers usually answer within microseconds, so the first waits for them spin, and the next do not sleep. */
const SPINS = 200;
const QUICK_WAITS = SPINS + 200;
/** Waits of a millisecond are counted, not timed, so that a process that was suspended does not give up. */
const MAX_WAITS = QUICK_WAITS + 30_000;

/** Takes captured frames through the Rx rings and the Tx rings, and puts what comes out back in their order. */
export class Replay implements BatchRunner {
  scanner!: Scanner;
  recorder: Recorder | undefined;
  /** Gets a line for each frame. */
  trace: TraceWriter | undefined;
  #nic: Nic;
  /** For each queue, the burst that receives and the burst that sends. */
  #bursts: readonly Burst[];
  #state!: View<typeof ReplayState>;
  #batch!: CardBatch;
  readonly #migrateEvery: number;
  #sinceMigration = 0;
  #migrations: MigrationCounts | undefined;
  #waits = 0;

  private constructor(nic: Nic, migrateEvery: number) {
    this.#nic = nic;
    this.#migrateEvery = migrateEvery;
    this.#bursts = nic.rx.flatMap(() => [nic.createBurst(BURST_SIZE), nic.createBurst(BURST_SIZE)]);
  }

  /** `format` is one of FileFormat, if the frames are to be kept. */
  static async start({ migrateEvery, ...options }: ReplayOptions, format?: number): Promise<Replay> {
    const ringSize = options.workers === 0 ? CACHED_RING_SIZE : undefined;
    const nic = await createNic({ ...options, ringSize, wire: unattendedWire() });
    const replay = new Replay(nic, migrateEvery ?? Number.POSITIVE_INFINITY);
    const { engine, device } = nic.parts;
    await device.exclusive(() => {
      replay.scanner = new Scanner(engine);
      replay.recorder = format === undefined ? undefined : new Recorder(engine, format);
      replay.#batch = new CardBatch(replay.scanner);
      replay.#state = ReplayState.at(engine, engine.allocate(ReplayState.bytes));
      Object.assign(replay.#state, { runsDevice: options.workers === 0, mtu: options.mtu, queueCount: options.queues });
      replay.#connect();
    });
    return replay;
  }

  /** An abort leaves out the frames that are not yet on the wire. */
  async run(signal: AbortSignal): Promise<void> {
    const { count } = this.scanner.batch;
    this.#batch.refresh();
    Object.assign(this.#state, { put: 0, judged: 0, ordered: 0 });
    let end = 0;
    while (end < count && !signal.aborted) {
      const step = Math.min(count - end, this.#migrateEvery - this.#sinceMigration);
      end += step;
      this.#sinceMigration += step;
      if (this.#sinceMigration === this.#migrateEvery) await this.#migrateAt(end);
    }
    const state = this.#state;
    while (state.judged < end || state.ordered < end || state.inside > 0) {
      const wait = this.#afterTurn(this.#runDevice(end) + this.#runApplication());
      if (wait) await wait;
    }
    this.trace?.write(this.#nic, this.#batch.record, state);
  }

  counts(): ReplayCounts {
    const counts = readCounts(this.#nic, this.#state);
    return this.#migrations ? { ...counts, migrations: this.#migrations } : counts;
  }

  close(): Promise<void> {
    return this.#nic.close();
  }

  #runDevice(end: number): number {
    const { exports } = this.#nic.parts.engine;
    const { address } = this.#state;
    const put = exports.putReplayFrames(address, end);
    this.#nic.poll();
    return put + exports.collectReplayFrames(address) + exports.judgeReplayFrames(address);
  }

  /** Sends every received packet on through the same queue pair. */
  #runApplication(): number {
    const { rx, tx, parts } = this.#nic;
    const bursts = this.#bursts;
    let work = 0;
    for (let queue = 0; queue < rx.length; queue++) work += (rx[queue] as RxQueue).receive(bursts[2 * queue] as Burst);
    work += parts.engine.exports.orderReplayPackets(this.#state.address);
    for (let queue = 0; queue < tx.length; queue++) work += (tx[queue] as TxQueue).send(bursts[2 * queue + 1] as Burst);
    return work;
  }

  /** What to wait for before the next turn, if anything. */
  #afterTurn(work: number): Promise<void> | undefined {
    ensure(!this.#state.hasStrayFrame, "the NIC has sent a frame that it was not given", Error);
    if (this.#state.inside === 0 && this.recorder?.isFull) return this.recorder.flush();
    this.#waits = work > 0 ? 0 : this.#waits + 1;
    if (this.#waits <= SPINS) return undefined;
    ensure(this.#waits <= MAX_WAITS, "the NIC has stopped moving packets", Error);
    return this.#waits > QUICK_WAITS ? delay(1) : yieldToEventLoop();
  }

  /** Moves the NIC into a new engine, with the latest frames in its Rx rings or, every other time, in its Tx rings. */
  async #migrateAt(end: number): Promise<void> {
    for (let work = this.#runDevice(end); this.#state.judged < end; work = this.#runDevice(end)) {
      // The last frames are to stay in the rings, unless the device needs room for them.
      const isDue = this.#state.put < end || this.#waits > SPINS;
      await this.#afterTurn(work + (isDue ? this.#runApplication() : 0));
    }
    if ((this.#migrations?.count ?? 0) % 2 === 1) this.#runApplication();
    const { moveNic } = await import("../migration/move.js");
    const earlier = this.#nic.parts.engine;
    const { nic, bursts, report } = await moveNic(this.#nic, { bursts: this.#bursts });
    this.#nic = nic;
    this.#bursts = bursts;
    this.#migrations = addMigration(this.#migrations, report);
    this.#sinceMigration = 0;
    await nic.parts.device.exclusive(() => this.#follow(earlier));
    // A batch is otherwise over in a moment, but hundreds of migrations are not. Signals need the event loop.
    await yieldToEventLoop();
  }

  /** Brings all but the scanner into the NIC's new engine. */
  #follow(earlier: Engine): void {
    const { engine } = this.#nic.parts;
    const state = earlier.viewOf(this.#state.address, ReplayState.bytes);
    this.#state = ReplayState.at(engine, engine.reserve(ReplayState.bytes));
    engine.bytes.set(state, this.#state.address);
    this.#batch.moveTo(engine);
    this.recorder?.moveTo(engine);
    this.#connect();
  }

  /** While the ingress ring is empty. */
  #connect(): void {
    const { engine, device, driver } = this.#nic.parts;
    const { ingress, egress } = device.wire;
    const state = this.#state;
    Object.assign(state, {
      batch: this.#batch.record.address,
      output: this.recorder?.record.address ?? 0,
      ingress: ingress.record.address,
      verdictPosition: ingress.record.written,
      egressCount: egress.length,
    });
    engine.setWords(
      state.egress,
      egress.map(({ record }) => record.address),
    );
    const records = this.#bursts.map((burst) => burst.recordFor(driver.lcore));
    for (let index = 0; index < state.queueCount; index++) {
      const queue = ReplayQueue.at(engine, state.queues + index * ReplayQueue.bytes);
      Object.assign(queue, { received: records[2 * index], outgoing: records[2 * index + 1] });
    }
  }
}
