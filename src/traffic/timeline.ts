import { NANOS_PER_SECOND } from "../engine/units.js";
import type { TrafficInterval } from "./report.js";

/** Totals since the run began, but for `maxLatency`, which is the greatest since the sample before. */
export type Sample = Readonly<Record<"nanos" | "sent" | "received" | "lost" | "latencySum" | "maxLatency", number>>;

const FIRST_GAP_NANOS = NANOS_PER_SECOND / 10;
/** An even number. */
const MAX_SAMPLES = 512;
const START: Sample = { nanos: 0, sent: 0, received: 0, lost: 0, latencySum: 0, maxLatency: 0 };

function intervalBetween(
  before: Sample,
  { nanos, sent, received, lost, latencySum, maxLatency }: Sample,
): TrafficInterval {
  const seconds = (nanos - before.nanos) / NANOS_PER_SECOND;
  const arrivals = received - before.received;
  return {
    seconds: nanos / NANOS_PER_SECOND,
    pps: (sent - before.sent) / seconds,
    receivedPps: arrivals / seconds,
    lost,
    meanLatency: arrivals > 0 ? (latencySum - before.latencySum) / arrivals : null,
    maxLatency: arrivals > 0 ? maxLatency : null,
  };
}

/** `sample`, once the one before it is left out. */
function following(omitted: Sample | undefined, sample: Sample): Sample {
  return { ...sample, maxLatency: Math.max(sample.maxLatency, omitted?.maxLatency ?? 0) };
}

/** Samples of a run of any length, in bounded memory: when it is full, each two become one. */
export class Timeline {
  /** When the next sample is wanted. */
  due = FIRST_GAP_NANOS;
  #gap = FIRST_GAP_NANOS;
  #samples: Sample[] = [];

  add(sample: Sample): void {
    if (this.#samples.push(sample) === MAX_SAMPLES) this.#halve();
    this.due = (Math.floor(sample.nanos / this.#gap) + 1) * this.#gap;
  }

  /** The last sample. A stretch too short for a rate to mean much joins the one before. */
  end(sample: Sample): void {
    const last = this.#samples.at(-1);
    const joined = last && sample.nanos - last.nanos < this.#gap / 2 ? this.#samples.pop() : undefined;
    if (sample.nanos > 0) this.#samples.push(following(joined, sample));
  }

  intervals(): TrafficInterval[] {
    return this.#samples.map((sample, at) => intervalBetween(this.#samples[at - 1] ?? START, sample));
  }

  #halve(): void {
    this.#samples = this.#samples.flatMap((sample, at, all) => (at % 2 === 0 ? [] : following(all[at - 1], sample)));
    this.#gap *= 2;
  }
}
