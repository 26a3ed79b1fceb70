/** What assembly/packet/exports.ts exports. */
export interface PacketExports {
  sealMerge(merge: number, scratch: number): void;
  inspect(frame: number): void;
  settle(frame: number): void;
  copy(target: number, source: number, length: number): void;
  sum(source: number, length: number): number;
  copyAndSum(target: number, source: number, length: number): number;
  toeplitz(tables: number, input: number, length: number): number;
}
