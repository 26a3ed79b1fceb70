import { Limit } from "../abi/records/limits.js";
import { type CapturedFrame, missingBytes, type PcapWriter } from "../capture/index.js";
import type { Verdict } from "../device/data-plane/wire-end.js";
import type { QueueModel } from "../driver/config.js";
import { yieldToEventLoop } from "../engine/thread.js";
import { Forwarder, type QueueLog } from "./forwarder.js";
import { type ReplayDrop, Tally } from "./tally.js";
import type { TraceWriter } from "./trace.js";

export interface ReplayOptions {
  readonly queues: number;
  readonly queueModel: QueueModel;
  readonly workers: number;
  readonly mtu: number;
  readonly rules: readonly string[];
  readonly migrateEvery?: number;
}

export interface ReplayOutputs {
  readonly frames: PcapWriter | undefined;
  readonly trace: TraceWriter | undefined;
}

/** Why a frame cannot even be put on the wire. */
function refusalOf({ ethernet }: CapturedFrame): ReplayDrop | undefined {
  if (!ethernet) return "linkType";
  return ethernet.length > Limit.SUPER_FRAME ? "oversize" : undefined;
}

/** Takes captured frames through the Rx rings and the Tx rings, and puts what comes out back in their order. */
export class Replay {
  readonly tally: Tally;
  readonly #forwarder: Forwarder;
  readonly #arrival: { readonly mtu: number };
  readonly #migrateEvery: number;
  #sinceMigration = 0;

  private constructor(forwarder: Forwarder, { mtu, queues }: ReplayOptions, migrateEvery: number) {
    this.#forwarder = forwarder;
    this.#arrival = { mtu };
    this.#migrateEvery = migrateEvery;
    this.tally = new Tally(queues);
  }

  static async start({ migrateEvery, ...options }: ReplayOptions, keepsFrames: boolean): Promise<Replay> {
    return new Replay(await Forwarder.start(options, keepsFrames), options, migrateEvery ?? Number.POSITIVE_INFINITY);
  }

  /** When it returns, the rings are empty again and every frame is accounted for. An abort leaves the batch out. */
  async run(batch: readonly CapturedFrame[], outputs: ReplayOutputs, signal: AbortSignal): Promise<void> {
    const forwarder = this.#forwarder;
    for (const frame of batch) {
      while (!this.#offer(frame)) await forwarder.turn();
      if (++this.#sinceMigration !== this.#migrateEvery) continue;
      this.#sinceMigration = 0;
      this.tally.countMigration(await forwarder.migrate());
      // A batch is otherwise over in a moment, but hundreds of migrations are not. Signals need the event loop.
      await yieldToEventLoop();
      signal.throwIfAborted();
    }
    const verdicts = await forwarder.finish();
    let judged = 0;
    for (const frame of batch) {
      const refusal = refusalOf(frame);
      if (refusal) this.#recordDrop(frame, refusal, outputs);
      else this.#record(frame, verdicts[judged++] as Verdict, outputs);
    }
  }

  close(): Promise<void> {
    return this.#forwarder.close();
  }

  /** False if the wire is full. */
  #offer(frame: CapturedFrame): boolean {
    if (refusalOf(frame)) return true;
    const ethernet = frame.ethernet as Uint8Array;
    // Segments of a frame that was cut short would have good checksums for data that is not all there.
    const maySegment = ethernet.length > this.#arrival.mtu && missingBytes(frame) === 0;
    return this.#forwarder.put(ethernet, maySegment ? this.#arrival : undefined);
  }

  #recordDrop(frame: CapturedFrame, reason: ReplayDrop, { trace }: ReplayOutputs): void {
    this.tally.countDropped(reason);
    trace?.writeDropped(frame, reason);
  }

  #record(frame: CapturedFrame, { queue, segments, dropped }: Verdict, outputs: ReplayOutputs): void {
    if (dropped) {
      this.#recordDrop(frame, dropped, outputs);
      return;
    }
    const log = this.#forwarder.logs[queue] as QueueLog;
    this.tally.countDelivered(frame, segments);
    for (let segment = 0; segment < segments; segment++) {
      const metadata = log.takeMetadata();
      this.tally.countPacket(queue, metadata);
      if (segment === 0) outputs.trace?.writeReceived(frame, metadata, queue, segments);
      outputs.frames?.writeInPlaceOf(frame, log.takeSent());
    }
  }
}
