import * as z from "zod";
import { signalSchema, validate } from "../../engine/validation.js";
import { decompress } from "../files/decompress.js";
import type { CapturedFrame } from "../frame.js";
import { parseCapture } from "./parse.js";
import { type CaptureSource, openSource, sourceSchema } from "./source.js";

/** What `readCapture` takes besides the source. */
export interface ReadCaptureOptions {
  /** Ends the reading, by throwing its reason. */
  signal?: AbortSignal;
}

const optionsSchema = z.strictObject({ signal: signalSchema });

async function* framesOf(source: CaptureSource, signal?: AbortSignal): AsyncGenerator<CapturedFrame, void, undefined> {
  const input = openSource(source);
  try {
    for await (const batch of parseCapture(input.name, decompress(input.chunks(signal)), !input.canRepeat)) {
      for (const frame of batch) {
        signal?.throwIfAborted();
        yield frame;
      }
    }
  } finally {
    input.close();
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
  validate(sourceSchema, source, "source", TypeError);
  return framesOf(source, validate(optionsSchema, options, "options").signal);
}
