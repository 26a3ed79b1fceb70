/** The "splitq/capture" entry point. */
export type { CaptureFormat } from "./destination.js";
export { FileError } from "./errors.js";
export type { CapturedFrame, Timestamp } from "./frame.js";
export type { CapturePath } from "./paths.js";
export { type CaptureSource, type ReadCaptureOptions, readCapture } from "./reader.js";
export { type CaptureWriter, type CaptureWriterOptions, createCaptureWriter, type FrameDetails } from "./writer.js";
