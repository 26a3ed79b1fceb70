import type { Metric } from "./counts.js";

/** A function that does more than it did. */
export interface GrownFunction {
  /** Its name in the source, after its class's or, if it has none, the enclosing function's. */
  readonly name: string;
  /** Its source file, from the working directory. splitq's own files start with "splitq:". */
  readonly file: string;
  /** The line on which it starts, from 1. It is null for the engine's WebAssembly. */
  readonly line: number | null;
  /** Its count a packet in the baseline. It is null if the baseline does not list it. */
  readonly baseline: number | null;
  /** Its count a packet now. */
  readonly current: number;
}

/** What may have made a count grow: the user's own change, or a new version of splitq or of Node. */
export type GrowthCause = "own" | "splitq" | "node";

/** One count of one case, held against the baseline. */
export interface GateCount {
  /** The count a packet in the baseline, or null if it is not there. */
  readonly baseline: number | null;
  /** The count a packet now, or null for a case that is gone. */
  readonly current: number | null;
  /** Whether it has grown by more than the gate accepts. */
  readonly hasGrown: boolean;
  /** What differs from the baseline and can explain the growth. It is empty unless `hasGrown`. */
  readonly causes: readonly GrowthCause[];
  /** Up to five of the user's functions and then of splitq's, the greatest growth first, even if the total is accepted. */
  readonly functions: readonly GrownFunction[];
}

/** What the gate found for one case. */
export interface GateCase {
  /** The case's name. */
  readonly name: string;
  /** All but "passed" fail the gate. A "new" case is not in the baseline, and a "missing" one is only there. */
  readonly verdict: "passed" | "grown" | "new" | "missing";
  /** Its three counts. */
  readonly counts: Readonly<Record<Metric, GateCount>>;
}

/** A version in the baseline, and the one in use. */
export interface VersionChange {
  /** Whose version it is. */
  readonly of: "splitq" | "node";
  /** The version that made the baseline. */
  readonly baseline: string;
  /** The version in use. */
  readonly current: string;
}

/** What `gate` found. It is plain data, and is what `splitq gate --json` prints. */
export interface GateResult {
  /** True when every case has passed, or the baseline was updated. */
  readonly passed: boolean;
  /** Whether the baseline was written. `cases` then tells how it changed. */
  readonly updated: boolean;
  /** The growth that was accepted. */
  readonly tolerancePercent: number;
  /** The selected cases in the module's order, and then the missing ones. */
  readonly cases: readonly GateCase[];
  /** The versions that differ from the baseline's. */
  readonly versionChanges: readonly VersionChange[];
}
