// What the control plane may call. src/engine/exports/capture.ts has the same list with its types.
export { canBecomeEthernet } from "./link-layers";
export { collectReplayFrames, judgeReplayFrames, orderReplayPackets, putReplayFrames } from "./replay";
export { scanCapture } from "./scan";
export { segmentCapturedFrames } from "./segmentation";
export { putCapturedFrames, recordBurst, recordRing } from "./wire";
