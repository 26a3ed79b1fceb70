import type { Transform } from "node:stream";
import { codeOf, messageOf } from "../../engine/errors.js";
import { MAGIC_BYTES } from "../descriptions.js";
import { DamageError } from "../errors.js";
import type { Chunks } from "../read/batch-reader.js";
import { createGunzip, createZstdDecompress } from "./codecs.js";
import { startsZstd, ZstdFrames } from "./zstd-frames.js";

const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);

/** One piece at a time, so that all that came before an error of the source's has been unpacked by then. */
async function feed(decoder: Transform, pieces: Chunks): Promise<void> {
  const closed = new Promise<void>((resolve) => decoder.once("close", resolve));
  let wake = (): void => {};
  void closed.then(() => wake());
  for await (const piece of pieces) {
    if (decoder.destroyed) return;
    await new Promise<void>((resolve) => {
      wake = resolve;
      decoder.write(piece, () => resolve());
    });
  }
  decoder.end();
}

async function* decode(name: string, decoder: Transform, pieces: Chunks): Chunks {
  const feeding = feed(decoder, pieces).catch((error: Error) => void decoder.destroy(error));
  try {
    yield* decoder;
  } catch (error) {
    // A stream's iterator gives up on an error without handing over what the stream still holds.
    for (let rest: Buffer | null = decoder.read(); rest; rest = decoder.read()) yield rest;
    throw /^Z(STD)?_/.test(String(codeOf(error))) ? new DamageError(`${name}: ${messageOf(error)}`) : error;
  }
  // The frames of a Zstandard file take turns at one source.
  if (name === "zstd") await feeding;
}

async function* unzstd(chunks: Chunks, createDecoder: () => Transform): Chunks {
  const frames = new ZstdFrames(chunks[Symbol.asyncIterator]());
  while (await frames.findFrame()) yield* decode("zstd", createDecoder(), frames.frame());
}

/** The same bytes, or what they unpack to if they are gzip, or Zstandard and Node has it. */
export async function* decompress(chunks: Chunks): Chunks {
  const iterator = chunks[Symbol.asyncIterator]();
  let start: Uint8Array = new Uint8Array();
  async function* whole(): Chunks {
    yield start;
    yield* { [Symbol.asyncIterator]: () => ({ next: () => iterator.next() }) };
  }
  try {
    while (start.length < MAGIC_BYTES) {
      const earlier = Uint8Array.from(start);
      const next = await iterator.next();
      start = next.done ? earlier : earlier.length === 0 ? next.value : Buffer.concat([earlier, next.value]);
      if (next.done) break;
    }
    const magic = Buffer.from(start.subarray(0, MAGIC_BYTES));
    if (GZIP_MAGIC.equals(magic.subarray(0, GZIP_MAGIC.length))) yield* decode("gzip", createGunzip(), whole());
    else if (createZstdDecompress && startsZstd(magic)) yield* unzstd(whole(), createZstdDecompress);
    else yield* whole();
  } finally {
    // Not awaited: the source may be in the middle of waiting for a pipe, on a decoder's behalf.
    iterator.return?.().catch(() => {});
  }
}
