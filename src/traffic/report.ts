/** What a run of the generator tells. */
import type { DropReason } from "../abi/records/outcomes.js";

/** In nanoseconds, from when a frame was due until it was read. A percentile is a latency that occurred, under 1% too high. */
export interface Latency {
  /** The least. */
  readonly min: number;
  /** Half of the frames took no longer. */
  readonly median: number;
  /** 99% of the frames took no longer. */
  readonly p99: number;
  /** 99.9% of the frames took no longer. */
  readonly p999: number;
  /** The greatest. */
  readonly max: number;
  /** The arithmetic mean. */
  readonly mean: number;
  /** For each bucket that is not empty, in rising order: its greatest latency and its number of frames. */
  readonly histogram: readonly (readonly [latency: number, frames: number])[];
}

/** A stretch of a run. They are 0.1 seconds long at first, and longer in a long run. */
export interface TrafficInterval {
  /** When it ended, in seconds since the run began. */
  readonly seconds: number;
  /** Frames sent a second. */
  readonly pps: number;
  /** Frames received a second. */
  readonly receivedPps: number;
  /** The frames that were missing at its end, since the run began. */
  readonly lost: number;
  /** In nanoseconds; null if no frame was received. */
  readonly meanLatency: number | null;
  /** In nanoseconds; null if no frame was received. */
  readonly maxLatency: number | null;
}

/** The counts of a run. Once it is over, `sent` is `received + corrupt + lost + untracked`. */
export interface TrafficReport {
  /** False while it runs, and if it was stopped early or the wire stopped taking frames. */
  readonly isComplete: boolean;
  /** Frames that the card has taken. */
  readonly sent: number;
  /** Frames that came back intact, each counted once. */
  readonly received: number;
  /** Frames that never came back. While it runs, only those that a later frame has overtaken. */
  readonly lost: number;
  /** Arrivals of a frame that had already come. */
  readonly duplicated: number;
  /** Those of `received` that came after a frame that was sent later. */
  readonly reordered: number;
  /** Frames that came back damaged. */
  readonly corrupt: number;
  /** Given frames that were sent without a signature. If they come back, they count as `other`. */
  readonly untracked: number;
  /** All other frames that arrived, on either port. */
  readonly other: number;
  /** How long the sending took. */
  readonly seconds: number;
  /** Frames sent a second. */
  readonly pps: number;
  /** The same rate on the line: with the FCS, the preamble and the gap between frames. */
  readonly bitsPerSecond: number;
  /** `received` over `seconds`. */
  readonly receivedPps: number;
  /** The frames a second that were asked for; null for the highest rate. */
  readonly askedPps: number | null;
  /** What held the rate down: the wire's push-back or the generator's own speed. Null if it was within 1% of that asked. */
  readonly limitedBy: "generator" | "wire" | null;
  /** The longest that a frame was overdue before it was sent, in nanoseconds. */
  readonly maxLag: number;
  /** What the tester's own card and wires dropped meanwhile, by reason. Such frames are among the lost. */
  readonly drops: Readonly<Partial<Record<DropReason, number>>>;
  /** Of the frames that were received; null if there are none. */
  readonly latency: Latency | null;
  /** The run over time. */
  readonly timeline: readonly TrafficInterval[];
}
