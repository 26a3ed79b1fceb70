/** What assembly/wires/exports.ts exports. */
export interface WireExports {
  describeEntries(ring: number, frames: number): number;
  measureRun(ring: number, most: number): number;
  commitRun(ring: number, bytes: number): void;
  countLinkDrops(link: number, reason: number, count: number): void;
}
