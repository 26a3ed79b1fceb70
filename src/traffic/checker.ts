import { alignUp, CACHE_LINE, type View } from "../abi/layout.js";
import { LatencyBucket, StreamChecker, TrafficLimit } from "../abi/records/traffic.js";
import { AddressRange } from "../abi/records/traffic-neighbours.js";
import type { Lcore } from "../driver/memory/lcore.js";
import type { Burst } from "../driver/packets/burst.js";
import { BYTE_BITS } from "../engine/units.js";
import type { TrafficConfig } from "./options.js";
import type { Latency } from "./report.js";

/** `next` is one past the highest sequence number that has come. */
export type ArrivalCounts = Record<
  "received" | "duplicated" | "reordered" | "corrupt" | "tooLate" | "next" | "latencySum",
  number
>;

const LONGEST_LATENCY = 2n ** 64n - 1n;

/** The least latency that `thousandths` of the frames do not exceed. */
function percentile(histogram: Latency["histogram"], frames: number, thousandths: number): number {
  let left = Math.ceil((frames * thousandths) / 1000);
  for (const [latency, count] of histogram) {
    left -= count;
    if (left <= 0) return latency;
  }
  return Number.NaN;
}

/** Counts one stream's frames as they come back. Times are nanoseconds since the run began. */
export class Checker {
  static readonly BYTES = alignUp(StreamChecker.bytes, CACHE_LINE);
  static readonly WINDOW_BYTES = TrafficLimit.WINDOW / BYTE_BITS;
  readonly #lcore: Lcore;
  readonly #address: number;
  readonly #record: View<typeof StreamChecker>;

  /** `address` is that of BYTES zeroed bytes, and `seen` of WINDOW_BYTES that may hold anything. */
  constructor(lcore: Lcore, address: number, seen: number, { flows, frames }: TrafficConfig, stream: number) {
    this.#lcore = lcore;
    this.#address = address | 0;
    this.#record = Object.assign(StreamChecker.at(lcore.instance, address), {
      stream,
      seen,
      hasFill: frames === undefined,
      destinationPort: flows.destinationPort,
      leastLatency: LONGEST_LATENCY,
    });
    if (!frames) lcore.instance.write(this.#record.destinations.address, AddressRange.encode(flows.destination));
  }

  /** Counts and frees the stream's frames, and leaves all others in the burst. Returns how many frames were new. */
  check(burst: Burst, now: number, stamped: number): number {
    const lcore = this.#lcore;
    return lcore.exports.checkArrivals(lcore.address, this.#address, burst.recordFor(lcore), now, stamped);
  }

  counts(): ArrivalCounts {
    const { received, duplicated, reordered, corrupt, tooLate, next, latencySum } = this.#record;
    return {
      received: Number(received),
      duplicated: Number(duplicated),
      reordered: Number(reordered),
      corrupt: Number(corrupt),
      tooLate: Number(tooLate),
      next: Number(next),
      latencySum,
    };
  }

  /** The greatest latency since the last call. */
  takeRecentLatency(): number {
    const latency = Number(this.#record.recentLatency);
    this.#record.recentLatency = 0n;
    return latency;
  }

  latency(): Latency | null {
    const { received, latencySum } = this.counts();
    if (received === 0) return null;
    const histogram = this.#histogram(received);
    const [median = 0, p99 = 0, p999 = 0, max = 0] = [500, 990, 999, 1000].map((thousandths) =>
      percentile(histogram, received, thousandths),
    );
    return { min: Number(this.#record.leastLatency), median, p99, p999, max, mean: latencySum / received, histogram };
  }

  /** It stops at the last frame, because a report during a run holds the next frames up. */
  #histogram(frames: number): [number, number][] {
    const { instance } = this.#lcore;
    const { count, most } = LatencyBucket.offsets;
    const histogram: [number, number][] = [];
    for (let at = this.#record.buckets, left = frames; left > 0; at += LatencyBucket.bytes) {
      const inBucket = instance.counter(at + count);
      if (inBucket > 0) histogram.push([instance.counter(at + most), inBucket]);
      left -= inBucket;
    }
    return histogram;
  }
}
