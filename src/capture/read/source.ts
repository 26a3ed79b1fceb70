/** Wherever a capture's bytes come from. */
import * as z from "zod";
import { ensure, isBytes } from "../../engine/validation.js";
import { InputFile, type ReadBuffers } from "../files/input-file.js";
import { type CapturePath, isPath, pathOf } from "../files/paths.js";
import type { Chunks } from "./batch-reader.js";

/** A file's path or `file:` URL, "-" for standard input, a whole file's bytes, or a stream of them. */
export type CaptureSource = CapturePath | Uint8Array | AsyncIterable<Uint8Array>;

export interface Input {
  /** For messages. */
  readonly name: string;
  /** `chunks` may be called more than once, and starts over each time. */
  readonly canRepeat: boolean;
  chunks(signal?: AbortSignal, buffers?: ReadBuffers): Chunks;
  close(): void;
}

function isSource(value: unknown): boolean {
  return isPath(value) || isBytes(value) || Symbol.asyncIterator in Object(value);
}

export const sourceSchema = z.custom<CaptureSource>(isSource, {
  error: "must be a path, a Uint8Array or a stream of bytes",
});

async function* chunksOf(source: Uint8Array | Chunks): Chunks {
  for await (const chunk of isBytes(source) ? [source] : source) {
    ensure(isBytes(chunk), "a capture's stream must give bytes, not text", TypeError);
    yield chunk;
  }
}

export function openSource(source: CaptureSource): Input {
  if (isPath(source)) return new InputFile(pathOf(source));
  return { name: "capture", canRepeat: isBytes(source), chunks: () => chunksOf(source), close: () => {} };
}
