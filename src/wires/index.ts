/** This folder's part of the "splitq" entry point. */
export type { AnyWire, BurstWire, BurstWirePort, FrameList, Wire, WireFrames, WirePort } from "./wire.js";
