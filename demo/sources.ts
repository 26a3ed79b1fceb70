/** Where the frames on the wire come from. */

import { parseCapture } from "../src/capture/read/parse.js";

/** A batch's bytes last until the next is asked for. Null stands for a frame that cannot become Ethernet. */
export type Batches = AsyncGenerator<readonly (Uint8Array | null)[], void>;

export interface Source {
  readonly name: string;
  readonly batches: Batches;
  /** The frames are sent on with segmentation. */
  readonly mss?: number;
  /** It checks the frames that the card sends on. */
  readonly checker?: { takeBack(frame: Uint8Array): unknown; describe(): string };
}

const GZIP_MAGIC = "31,139";

async function* chunksOf(file: File): AsyncGenerator<Uint8Array> {
  try {
    const isGzip = new Uint8Array(await file.slice(0, 2).arrayBuffer()).join() === GZIP_MAGIC;
    const reader = (isGzip ? file.stream().pipeThrough(new DecompressionStream("gzip")) : file.stream()).getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) yield read.value;
  } catch (cause) {
    // A browser reports any failure to unpack as a TypeError, with a message that says little.
    throw new Error(`${file.name}: ${cause instanceof TypeError ? "damaged gzip" : (cause as Error).message}`, {
      cause,
    });
  }
}

async function* framesOf(file: File): Batches {
  for await (const batch of parseCapture(file.name, chunksOf(file))) {
    yield batch.map(({ bytes, isEthernet }) => (isEthernet ? bytes : null));
  }
}

/** The file is read as it is needed, so its size does not matter. */
export function captureSource(file: File): Source {
  return { name: file.name, batches: framesOf(file) };
}
