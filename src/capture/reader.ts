import * as z from "zod";
import { ensure, isBytes, signalSchema, validate } from "../engine/validation.js";
import type { Chunks } from "./batch-reader.js";
import { decompress } from "./decompress.js";
import type { CapturedFrame } from "./frame.js";
import { InputFile } from "./input-file.js";
import { parseCapture } from "./parse.js";
import { type CapturePath, isPath, pathOf } from "./paths.js";

/** A file's path or `file:` URL, "-" for standard input, a whole file's bytes, or a stream of them. */
export type CaptureSource = CapturePath | Uint8Array | AsyncIterable<Uint8Array>;

/** What `readCapture` takes besides the source. */
export interface ReadCaptureOptions {
  /** Ends the reading, by throwing its reason. */
  signal?: AbortSignal;
}

const optionsSchema = z.strictObject({ signal: signalSchema });

async function* chunksOf(source: Uint8Array | Chunks): Chunks {
  for await (const chunk of isBytes(source) ? [source] : source) {
    ensure(isBytes(chunk), "source: a stream must give bytes, not text", TypeError);
    yield chunk;
  }
}

async function* framesOf(source: CaptureSource, signal?: AbortSignal): AsyncGenerator<CapturedFrame, void, undefined> {
  const input = isPath(source) ? new InputFile(pathOf(source)) : undefined;
  try {
    const chunks = input?.chunks(signal) ?? chunksOf(source as Uint8Array | Chunks);
    for await (const batch of parseCapture(input?.name ?? "capture", decompress(chunks))) {
      for (const frame of batch) {
        signal?.throwIfAborted();
        yield frame;
      }
    }
  } finally {
    input?.close();
  }
}

/**
 * The frames of a pcap or pcapng capture, compressed or not, in order. Memory does not grow with the file.
 * Damage is thrown as a `FileError`, after every whole frame before it.
 */
export function readCapture(
  source: CaptureSource,
  options: ReadCaptureOptions = {},
): AsyncGenerator<CapturedFrame, void, undefined> {
  const isSource = isPath(source) || isBytes(source) || Symbol.asyncIterator in Object(source);
  ensure(isSource, "source: must be a path, a Uint8Array or a stream of bytes", TypeError);
  return framesOf(source, validate(optionsSchema, options, "options").signal);
}
