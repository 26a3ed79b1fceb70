/** The "splitq/capture" entry point. */
export type { CaptureFormat } from "./destination.js";
export { FileError } from "./errors.js";
export type { CapturedFrame, Timestamp } from "./frame.js";
export type { CapturePath } from "./paths.js";
export { type ReadCaptureOptions, readCapture } from "./reader.js";
export type { CaptureSource } from "./source.js";
export { type CaptureWire, type CaptureWireCounts, type CaptureWireOptions, createCaptureWire } from "./wire.js";
export { type CaptureWriter, type CaptureWriterOptions, createCaptureWriter, type FrameDetails } from "./writer.js";
