import { DamageError, FileError, FormatError } from "../errors.js";
import { CHUNK_BYTES, type Scanner } from "./scanner.js";

/** A file's bytes in order. A chunk need only last until the next is asked for. */
export type Chunks = AsyncIterable<Uint8Array>;

/** Reads a capture a batch at a time. Damage is thrown as a `FileError`, after every whole frame before it. */
export class BatchReader {
  readonly #scanner: Scanner;
  readonly #name: string;
  readonly #chunks: AsyncIterator<Uint8Array>;
  #rest: Uint8Array = new Uint8Array();
  #frames = 0;

  /** The chunks of a live capture may be long in coming. */
  constructor(scanner: Scanner, name: string, chunks: Chunks, isLive: boolean) {
    scanner.begin(isLive);
    this.#scanner = scanner;
    this.#name = name;
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** Puts the next frames into the scanner's batch and returns how many. At 0, `fill` must come next. */
  scan(): number {
    try {
      const count = this.#scanner.scan();
      this.#frames += count;
      return count;
    } catch (error) {
      throw this.#placed(error);
    }
  }

  /** Reads more of the file. False at its end. */
  async fill(): Promise<boolean> {
    try {
      if (this.#rest.length === 0) {
        const next = await this.#chunks.next();
        if (next.done) return !this.#scanner.finish();
        this.#rest = next.value;
      }
      this.#scanner.add(this.#rest.subarray(0, CHUNK_BYTES));
      this.#rest = this.#rest.subarray(CHUNK_BYTES);
      return true;
    } catch (error) {
      throw this.#placed(error);
    }
  }

  /** Tells the source of the chunks that no more are wanted. */
  async close(): Promise<void> {
    await this.#chunks.return?.();
  }

  #placed(error: unknown): unknown {
    if (!(error instanceof FormatError)) return error;
    const where = this.#frames === 0 ? "before the first frame" : `after frame ${this.#frames}`;
    const problem = error instanceof DamageError ? `damaged ${where}: ${error.message}` : error.message;
    return new FileError(this.#name, problem);
  }
}
