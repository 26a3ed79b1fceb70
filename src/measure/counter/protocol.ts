/** What the gate and its counting process tell each other. The process writes one message a line to CHANNEL. */
import type { Profiler } from "node:inspector";

/** A file descriptor beside the standard three, which are the cases' own. */
export const CHANNEL = 3;

/** Node's status for a process whose event loop ends under a top-level await. */
export const UNSETTLED_AWAIT = 13;

export interface CountRequest {
  readonly casesUrl: string;
  readonly patterns: readonly string[];
}

export interface ScriptCoverage {
  readonly scriptId: string;
  readonly functions: readonly Profiler.FunctionCoverage[];
}

/** The bytes allocated by the function that starts at a line and a column, both from 0. */
export interface Allocation {
  readonly scriptId: string;
  readonly line: number;
  readonly column: number;
  bytes: number;
}

/** One case's work, as V8 and the engine report it. */
export interface RawCounts {
  readonly name: string;
  /** The packets that `instructions` and `coverage` are for. */
  readonly packets: number;
  readonly instructions: readonly (readonly [name: string, instructions: number])[];
  readonly coverage: readonly ScriptCoverage[];
  /** The packets that `allocations` are for. */
  readonly heapPackets: number;
  readonly allocations: readonly Allocation[];
}

export interface RawScript {
  readonly scriptId: string;
  /** A URL or a path. It is empty for code made by `eval` or `new Function`. */
  readonly url: string;
  /** What V8 ran, after any loader. */
  readonly source: string;
  readonly sourceMapUrl: string;
}

export type Message =
  /** The process is alive, and this is what it does next. */
  | { readonly kind: "step"; readonly step: string }
  | { readonly kind: "counted"; readonly counts: RawCounts }
  /** `names` has every case of the module, selected or not. */
  | { readonly kind: "done"; readonly names: readonly string[]; readonly scripts: readonly RawScript[] }
  | { readonly kind: "failed"; readonly problem: string };
