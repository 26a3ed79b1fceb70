/** The "splitq/capture" entry point. */

export { FileError } from "./errors.js";
export type { CaptureFormat } from "./files/destination.js";
export type { CapturePath } from "./files/paths.js";
export type { CapturedFrame, Timestamp } from "./frame.js";
export { type ReadCaptureOptions, readCapture } from "./read/reader.js";
export type { CaptureSource } from "./read/source.js";
export { type CaptureWire, type CaptureWireCounts, type CaptureWireOptions, createCaptureWire } from "./wire/wire.js";
export {
  type CaptureWriter,
  type CaptureWriterOptions,
  createCaptureWriter,
  type FrameDetails,
} from "./write/writer.js";
