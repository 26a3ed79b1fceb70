import { IS_EMPTY, identifyFile, MAGIC_BYTES, NOT_A_CAPTURE } from "../descriptions.js";
import { FileError, FormatError } from "../errors.js";
import { decompress } from "../files/decompress.js";
import type { Input } from "./source.js";

/** Refuses an input that does not even start as a capture does. It must be one that can be read again. */
export async function probe(input: Input): Promise<void> {
  const start: number[] = [];
  try {
    for await (const chunk of decompress(input.chunks())) {
      if (start.push(...chunk.subarray(0, MAGIC_BYTES)) >= MAGIC_BYTES) break;
    }
    if (start.length < MAGIC_BYTES) throw new FormatError(start.length === 0 ? IS_EMPTY : NOT_A_CAPTURE);
    identifyFile(new DataView(Uint8Array.from(start).buffer));
  } catch (error) {
    throw error instanceof FormatError ? new FileError(input.name, error.message) : error;
  }
}
