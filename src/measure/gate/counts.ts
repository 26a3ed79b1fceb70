/** What a case costs a packet, in all and by function. */

/** What the gate counts: the engine's WebAssembly instructions, syntax nodes of JavaScript, and bytes of its heap. */
export type Metric = "instructions" | "javascript" | "heapBytes";
export const METRICS: readonly Metric[] = ["instructions", "javascript", "heapBytes"];

export interface Count {
  readonly total: number;
  /** By the function's key: its file, a space, and its name. Lines would make every edit change the baseline. */
  readonly functions: Readonly<Record<string, number>>;
}

/** A baseline of version 1 has no count of JavaScript, and for some cases none of the heap. */
export type CaseCounts = { readonly [Name in Metric]?: Count | undefined };

/** What, other than the cases' work, the counts depend on. A baseline of version 1 does not say. */
export interface Origin {
  readonly node?: string | undefined;
  /** The version, and after a plus sign a digest, since two builds from git may have one version. */
  readonly splitq?: string | undefined;
  /** A digest of the user's code, without its comments and its layout. */
  readonly code?: string | undefined;
}

export interface Baseline extends Origin {
  readonly cases: ReadonlyMap<string, CaseCounts>;
}

/** Leads the keys of splitq's functions, wherever it is installed. */
export const SPLITQ_PREFIX = "splitq:";
/** One of splitq's functions with a smaller share of a count is left out of the baseline. */
export const LEAST_LISTED_SHARE = 0.01;

export function isOwn(key: string): boolean {
  return !key.startsWith(SPLITQ_PREFIX);
}

/** Counts have two decimals. In whole hundredths they compare exactly. */
export function hundredths(value: number): number {
  return Math.round(value * 100);
}

export function rounded(value: number): number {
  return hundredths(value) / 100;
}

/** The part of a count that is not splitq's. */
export function ownPart({ functions }: Count): number {
  return rounded(Object.entries(functions).reduce((total, [key, value]) => total + (isOwn(key) ? value : 0), 0));
}
