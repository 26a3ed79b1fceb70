/** What assembly/wires/exports.ts exports. */
export interface WireExports {
  countLinkDrops(link: number, reason: number, count: number): void;
}
