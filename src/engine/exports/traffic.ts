/** What assembly/traffic/exports.ts exports. */
export interface TrafficExports {
  answerRequests(lcore: number, station: number, burst: number): number;
  askForGateway(lcore: number, station: number, burst: number, tags: bigint, tagBytes: number): void;
  checkArrivals(lcore: number, checker: number, burst: number, now: number, stamped: number): number;
  prepareTemplates(stamper: number, scratch: number): void;
  stampDue(lcore: number, stamper: number, burst: number, now: number, most: number): number;
  swapMacs(burst: number): void;
}
