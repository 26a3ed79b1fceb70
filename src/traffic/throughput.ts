import * as z from "zod";
import { callback, ensure, validate } from "../engine/validation.js";
import type { Nic } from "../nic/nic.js";
import { runTraffic } from "./generator.js";
import {
  parseTrafficOptions,
  rateSchema,
  type StreamOptions,
  secondsFrom,
  sizeBounds,
  streamShape,
} from "./options.js";
import type { Latency, TrafficReport } from "./report.js";
import { bracketOf, type Goal, lossRatioOf, nextRate } from "./search.js";
import { parseSizes } from "./sizes.js";

/** What `findThroughput` takes. */
export interface ThroughputOptions extends StreamOptions {
  /** With the FCS. Default: RFC 2544's 64, 128, 256, 512, 1024, 1280 and 1518, the first raised to what the headers need. */
  sizes?: readonly (number | "imix")[];
  /** How long each trial sends. Default 2. */
  trialSeconds?: number;
  /** Also find the highest rate at which no more than this share of the frames is lost: over 0, up to 0.5. */
  lossRatio?: number;
  /** How close the search comes, as a share of the rate: 0.0001 to 0.5. Default 0.01. */
  resolution?: number;
  /** The highest rate to try, written as for `generate`, such as a link's "10Gbit". Default "max". */
  rate?: number | string;
  /** Called with the results so far and the trial in hand, about four times a second and after each trial. */
  onProgress?: (report: ThroughputReport, trial: TrafficReport) => void;
}

/** One trial of a search. */
export interface Trial
  extends Pick<
    TrafficReport,
    "askedPps" | "pps" | "receivedPps" | "sent" | "received" | "limitedBy" | "maxLag" | "drops"
  > {
  /** The share of the frames that did not come back intact. */
  readonly lossRatio: number;
  /** It failed after the tester had fallen behind, so it was repeated and did not count. */
  readonly isRepeated: boolean;
}

/** The highest rate that passed. */
export interface Throughput {
  /** The frames a second that were sent in that trial; 0 if none passed. */
  readonly pps: number;
  /** The same rate on the line: with the FCS, the preamble and the gap between frames. */
  readonly bitsPerSecond: number;
  /**
   * Why no higher rate passed: the "device" lost frames, the "wire" pushed back, the "generator" could not keep up, or
   * the `rate` option allowed no more. Null if the search is not finished.
   */
  readonly limitedBy: "device" | "wire" | "generator" | "rate" | null;
  /** At that rate. */
  readonly latency: Latency | null;
}

/** The highest rate with no loss, for one size. */
export interface ThroughputResult extends Throughput {
  /** With the FCS. */
  readonly size: number | "imix";
  /** The highest rate within `lossRatio`; null if that option was not given. */
  readonly withLoss: Throughput | null;
  /** In the order in which they ran. */
  readonly trials: readonly Trial[];
}

/** What `findThroughput` tells. */
export interface ThroughputReport {
  /** False while it runs, and if it was stopped early. */
  readonly isComplete: boolean;
  /** How long each trial sent. */
  readonly trialSeconds: number;
  /** As it was asked for, or null. */
  readonly lossRatio: number | null;
  /** One for each size that has been begun. */
  readonly results: readonly ThroughputResult[];
}

/** RFC 2544, section 9.1. */
const ETHERNET_SIZES = [64, 128, 256, 512, 1024, 1280, 1518];
const MAX_SIZES = 64;
/** Fewer frames than this make no trial. */
const LEAST_FRAMES = 10;
/** Overdue frames leave back to back, which a device that could carry the steady rate may not survive. */
const STALL_NANOS = 2e6;
const MAX_REPEATS = 2;

function shareFrom(least: number): z.ZodNumber {
  const error = `must be a share from ${least} to 0.5`;
  return z.number({ error }).min(least, { error }).max(0.5, { error });
}

const schema = z.strictObject({
  ...streamShape,
  sizes: z
    .array(z.union([z.number(), z.literal("imix")]))
    .min(1)
    .max(MAX_SIZES)
    .optional(),
  trialSeconds: secondsFrom(0.001).default(2),
  lossRatio: shareFrom(1e-12).optional(),
  resolution: shareFrom(0.0001).default(0.01),
  rate: rateSchema,
  onProgress: callback<NonNullable<ThroughputOptions["onProgress"]>>(),
});

type ThroughputConfig = z.infer<typeof schema> & { readonly sizes: readonly ThroughputResult["size"][] };

/** The trials of one size. Those for no loss also serve the search that allows some. */
class Search {
  readonly #size: ThroughputResult["size"];
  readonly #goals: readonly Goal[];
  readonly #counted: TrafficReport[] = [];
  readonly #trials: Trial[] = [];
  #repeats = 0;

  constructor(size: ThroughputResult["size"], { lossRatio, resolution, trialSeconds }: ThroughputConfig) {
    this.#size = size;
    const goal = { resolution, leastPps: LEAST_FRAMES / trialSeconds };
    this.#goals = (lossRatio === undefined ? [0] : [0, lossRatio]).map((ratio) => ({ ...goal, lossRatio: ratio }));
  }

  /** The rate of the next trial, given that of the first. Undefined once the search is over. */
  next(firstRate: number | string): number | string | undefined {
    return this.#counted.length === 0 ? firstRate : this.#open()?.rate;
  }

  add(report: TrafficReport): void {
    const { askedPps, pps, receivedPps, sent, received, limitedBy, maxLag, drops } = report;
    const lossRatio = lossRatioOf(report);
    const isLossy = lossRatio > (this.#open()?.goal.lossRatio ?? 0);
    const isSpoilt =
      askedPps !== null && maxLag > STALL_NANOS && (isLossy || (limitedBy !== null && this.#counted.length > 0));
    const isRepeated = isSpoilt && this.#repeats < MAX_REPEATS;
    this.#repeats = isRepeated ? this.#repeats + 1 : 0;
    if (!isRepeated) this.#counted.push(report);
    this.#trials.push({ askedPps, pps, receivedPps, sent, received, lossRatio, limitedBy, maxLag, drops, isRepeated });
  }

  result(): ThroughputResult {
    const [noLoss, withLoss = null] = this.#goals.map((goal) => this.#throughput(goal));
    return { size: this.#size, ...(noLoss as Throughput), withLoss, trials: [...this.#trials] };
  }

  #open(): { goal: Goal; rate: number | undefined } | undefined {
    return this.#goals.map((goal) => ({ goal, rate: nextRate(this.#counted, goal) })).find(({ rate }) => rate);
  }

  #throughput(goal: Goal): Throughput {
    const { passed, bound } = bracketOf(this.#counted, goal.lossRatio);
    const { pps = 0, bitsPerSecond = 0, latency = null } = passed ?? {};
    const [first] = this.#counted;
    const isOver = first !== undefined && nextRate(this.#counted, goal) === undefined;
    return { pps, bitsPerSecond, limitedBy: isOver ? blame(bound ?? first, goal) : null, latency };
  }
}

/** For the trial that bounds the result. Loss that the tester's own counters explain is not the device's. */
function blame({ sent, received, drops, limitedBy }: TrafficReport, { lossRatio }: Goal): Throughput["limitedBy"] {
  const excess = sent - received - sent * lossRatio;
  if (excess <= 0) return limitedBy ?? "rate";
  const { noBuffer = 0, wireRefused = 0 } = drops;
  if (excess > noBuffer + wireRefused) return "device";
  return noBuffer > wireRefused ? "generator" : "wire";
}

/** @internal Throws what `findThroughput` would for wrong options. */
export function parseThroughputOptions(options: ThroughputOptions): ThroughputConfig {
  const parsed = validate(schema, options, "options");
  const { sizes, trialSeconds, lossRatio, resolution, onProgress, ...stream } = parsed;
  const bounds = sizeBounds(parseTrafficOptions(stream).flows);
  for (const size of sizes ?? []) parseSizes("sizes", size, bounds);
  return { ...parsed, sizes: [...new Set(sizes ?? ETHERNET_SIZES.map((size) => Math.max(size, bounds.least)))] };
}

function checkTrial({ isComplete, drops }: TrafficReport, size: ThroughputResult["size"]): void {
  ensure(!drops.linkDown, "the link went down during a trial", Error);
  ensure(!drops.oversize, `frames of size ${size} are too long for the wire`, Error);
  ensure(isComplete, "the wire has stopped taking frames", Error);
}

/**
 * RFC 2544's throughput test: for each size, the highest rate at which every frame comes back, and the latency at it.
 * `signal` makes it stop and resolve to what is known.
 */
export async function findThroughput(nic: Nic, options: ThroughputOptions = {}): Promise<ThroughputReport> {
  const config = parseThroughputOptions(options);
  const { sizes, trialSeconds, lossRatio, resolution, onProgress, ...stream } = config;
  const searches: Search[] = [];
  const report = (isComplete: boolean): ThroughputReport => ({
    isComplete,
    trialSeconds,
    lossRatio: lossRatio ?? null,
    results: searches.map((search) => search.result()),
  });
  const tell = onProgress && ((trial: TrafficReport): void => onProgress(report(false), trial));
  try {
    for (const size of sizes) {
      const search = new Search(size, config);
      searches.push(search);
      for (let rate = search.next(stream.rate); rate !== undefined; rate = search.next(stream.rate)) {
        const trial = await runTraffic(nic, { ...stream, size, rate, duration: trialSeconds, onProgress: tell }, true);
        stream.signal?.throwIfAborted();
        checkTrial(trial, size);
        search.add(trial);
        tell?.(trial);
      }
    }
  } catch (error) {
    if (stream.signal?.aborted && error === stream.signal.reason) return report(false);
    throw error;
  }
  return report(true);
}
