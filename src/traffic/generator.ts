import { TrafficLimit } from "../abi/records/traffic.js";
import { realMillis } from "../engine/timers.js";
import { callback, ensure, validate, validateInteger } from "../engine/validation.js";
import type { Nic } from "../nic/nic.js";
import { drive } from "./drive.js";
import { parseTrafficOptions, type TrafficConfig, type TrafficOptions } from "./options.js";
import type { TrafficReport } from "./report.js";
import type { Hop } from "./stamper.js";
import { Stream } from "./stream.js";
import { Tester } from "./tester.js";

/** What `generate` takes. */
export interface GenerateOptions extends TrafficOptions {
  /** Called about four times a second with the counts so far. */
  onProgress?: (report: TrafficReport) => void;
}

const PROGRESS_MILLIS = 250;
/** Slow enough that a router can resolve an address for each frame. */
const LEARNING = { rate: { perSecond: 10_000, unit: "frames" }, burst: 1, poisson: false, wait: 0.2 } as const;
const MAX_LEARNING_FRAMES = 4096;
/** An interface that has just come up cannot ask for IPv6 neighbours for two seconds (RFC 4862, section 5.4). */
const LEARNING_ROUNDS = 15;

/** Polls a stream to its end. The signal only stops the sending. */
async function finish(
  nic: Nic,
  stream: Stream,
  signal?: AbortSignal,
  onProgress?: GenerateOptions["onProgress"],
): Promise<void> {
  let lastProgress = realMillis();
  await drive(nic, stream, () => {
    if (signal?.aborted) stream.stop();
    if (!onProgress || realMillis() - lastProgress < PROGRESS_MILLIS) return;
    lastProgress = realMillis();
    onProgress(stream.report());
  });
}

/** Has the router resolve the destinations with frames that do not count (RFC 2544, section 23). */
async function teachRouter(tester: Tester, config: TrafficConfig, hop: Hop): Promise<void> {
  const { flows, signal } = config;
  const count = Math.min(flows.count, flows.destination.count, MAX_LEARNING_FRAMES);
  const learning = { ...config, ...LEARNING, count, duration: Number.POSITIVE_INFINITY };
  // On one wire, it may well be that nothing is meant to come back.
  for (let rounds = tester.sender === tester.receiver ? 1 : LEARNING_ROUNDS; rounds > 0; rounds--) {
    const stream = await Stream.open(tester, learning, hop);
    try {
      stream.endsWhenWhole = true;
      await finish(tester.nic, stream, signal);
      signal?.throwIfAborted();
      if (stream.report().received > 0) return;
    } finally {
      stream.close();
    }
  }
}

/** A run of test traffic that its owner polls. `generate` does that for you. */
export class TrafficGenerator {
  readonly #tester: Tester;
  readonly #stream: Stream;
  readonly #signal: AbortSignal | undefined;
  #lastReport: TrafficReport | undefined;

  /** @internal */
  constructor(tester: Tester, stream: Stream, signal: AbortSignal | undefined) {
    this.#tester = tester;
    this.#stream = stream;
    this.#signal = signal;
  }

  /** Everything has been sent, and the wait for the last frames is over. */
  get isDone(): boolean {
    return this.#stream.isDone;
  }

  /**
   * Checks the frames that have come, sends up to `most` of those that are due (0 to 192, the default), and polls the NIC.
   * The first call starts the run's clock. Returns how many frames it sent and received.
   */
  poll(most: number = TrafficLimit.BURST): number {
    validateInteger("the frames to send", most, 0, TrafficLimit.BURST);
    if (this.#signal?.aborted) this.stop();
    return this.#stream.poll(most);
  }

  /** Sends no more. Go on polling until `isDone`, for the frames that are on their way. */
  stop(): void {
    this.#stream.stop();
  }

  /** The counts so far, also after `close`. */
  report(): TrafficReport {
    return this.#lastReport ?? this.#stream.report();
  }

  /** Gives its buffers and memory back. The NIC stays open. */
  close(): void {
    if (this.#lastReport) return;
    try {
      this.#lastReport = this.#stream.report();
    } finally {
      this.#stream.close();
      this.#tester.close();
    }
  }
}

async function open(nic: Nic, config: TrafficConfig): Promise<[Tester, Stream]> {
  config.signal?.throwIfAborted();
  const tester = new Tester(nic, config);
  try {
    const hop = await tester.connect();
    if (config.gateway && !config.frames) await teachRouter(tester, config, hop);
    return [tester, await Stream.open(tester, config, hop)];
  } catch (error) {
    tester.close();
    throw error;
  }
}

/** Waits for the links and finds the gateway, and then resolves to a run that is ready to be polled. */
export async function createGenerator(nic: Nic, options: TrafficOptions = {}): Promise<TrafficGenerator> {
  const config = parseTrafficOptions(options);
  return new TrafficGenerator(...(await open(nic, config)), config.signal);
}

/** @internal `generate`, with the choice that users do not have. */
export async function runTraffic(nic: Nic, options: GenerateOptions, endsWhenWhole: boolean): Promise<TrafficReport> {
  ensure(typeof options === "object" && options !== null, "options: must be an object", TypeError);
  const { onProgress, ...traffic } = options;
  validate(callback(), onProgress, "onProgress");
  const config = parseTrafficOptions(traffic);
  const [tester, stream] = await open(nic, config);
  try {
    stream.endsWhenWhole = endsWhenWhole;
    await finish(nic, stream, config.signal, onProgress);
    return stream.report();
  } finally {
    stream.close();
    tester.close();
  }
}

/**
 * Sends test frames from the NIC and counts those that come back. It reads every Rx queue of its ports meanwhile.
 * Once it has begun to send, `signal` makes it stop and resolve to what is known.
 */
export function generate(nic: Nic, options: GenerateOptions = {}): Promise<TrafficReport> {
  return runTraffic(nic, options, false);
}
