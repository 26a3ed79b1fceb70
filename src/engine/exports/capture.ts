/** What assembly/capture/exports.ts exports. */
export interface CaptureExports {
  scanCapture(scanner: number): number;
  canBecomeEthernet(linkType: number): number;
  putCapturedFrames(batch: number, ring: number, mtu: number, seconds: number, nanos: number): number;
  recordRing(output: number, ring: number, seconds: number, nanos: number): number;
  recordBurst(output: number, burst: number, first: number, seconds: number, nanos: number): number;
  putReplayFrames(state: number, end: number): number;
  judgeReplayFrames(state: number): number;
  orderReplayPackets(state: number): number;
  collectReplayFrames(state: number): number;
  segmentCapturedFrames(state: number): number;
}
