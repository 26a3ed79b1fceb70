/** What assembly/traffic/exports.ts exports. */
export interface TrafficExports {
  answerRequests(lcore: number, station: number, burst: number): number;
  askForGateway(lcore: number, station: number, burst: number, tags: bigint, tagBytes: number): void;
}
