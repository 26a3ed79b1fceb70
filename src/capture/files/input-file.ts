import { type BigIntStats, closeSync, constants, fstatSync, openSync, read } from "node:fs";
import { Socket } from "node:net";
import { addAbortSignal, type Readable } from "node:stream";
import { isatty } from "node:tty";
import { promisify } from "node:util";
import { failureOf } from "./system-errors.js";

/** In place of a path: standard input or standard output. */
export const STANDARD_STREAM = "-";

const STDIN = 0;
const CHUNK_BYTES = 1 << 20;

/** A file is read into one while the other is in use. */
export type ReadBuffers = readonly [Uint8Array, Uint8Array];

const readInThread = promisify(read);

/** A file, a pipe or standard input, read from start to end. */
export class InputFile {
  readonly name: string;
  readonly stats: BigIntStats;
  /** A file can be read again from its start, and a pipe cannot. */
  readonly canRepeat: boolean;
  bytesRead = 0;
  readonly #descriptor: number;
  #pipe: Readable | undefined;
  #reading: Promise<unknown> | undefined;
  #isClosed = false;

  constructor(path: string) {
    this.name = path === STANDARD_STREAM ? "standard input" : path;
    try {
      // Opening a named pipe would otherwise wait for its writer, deaf to Ctrl-C.
      this.#descriptor = path === STANDARD_STREAM ? STDIN : openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
      this.stats = fstatSync(this.#descriptor, { bigint: true });
    } catch (error) {
      throw failureOf(this.name, error);
    }
    this.canRepeat = path !== STANDARD_STREAM && this.stats.isFile();
  }

  /** Unknown for a pipe. */
  get size(): number | undefined {
    return this.stats.isFile() ? Number(this.stats.size) : undefined;
  }

  /** Each chunk lasts until the next is asked for. When `signal` aborts, its reason is thrown. */
  async *chunks(signal?: AbortSignal, buffers?: ReadBuffers): AsyncGenerator<Uint8Array> {
    try {
      if (isatty(this.#descriptor)) throw new Error("is a terminal, not a capture");
      if (this.stats.isDirectory()) throw new Error("is a directory, not a capture");
      const isPipe = this.stats.isFIFO() || this.stats.isSocket();
      for await (const chunk of isPipe ? this.#openPipe(signal) : this.#readFile(signal, buffers)) {
        this.bytesRead += chunk.length;
        yield chunk;
      }
    } catch (error) {
      signal?.throwIfAborted();
      throw failureOf(this.name, error);
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#pipe) this.#pipe.destroy();
    else if (this.#descriptor === STDIN) return;
    // The number must not pass to another file while a thread is about to read from it.
    else if (this.#reading) void this.#reading.then(() => closeSync(this.#descriptor));
    else closeSync(this.#descriptor);
  }

  /** A socket waits in the event loop. A plain read would wait in a thread, and keep the process from ending. */
  #openPipe(signal?: AbortSignal): AsyncIterable<Uint8Array> {
    this.#pipe = this.#descriptor === STDIN ? process.stdin : new Socket({ fd: this.#descriptor, writable: false });
    return signal ? addAbortSignal(signal, this.#pipe) : this.#pipe;
  }

  async *#readFile(signal?: AbortSignal, buffers?: ReadBuffers): AsyncGenerator<Uint8Array> {
    let [current, spare] = buffers ?? [new Uint8Array(CHUNK_BYTES), new Uint8Array(CHUNK_BYTES)];
    let position = 0;
    for (let ahead = this.#read(current, position); ; [current, spare] = [spare, current]) {
      const length = await ahead;
      signal?.throwIfAborted();
      if (length === 0) return;
      position += length;
      ahead = this.#read(spare, position);
      yield current.subarray(0, length);
    }
  }

  #read(buffer: Uint8Array, position: number): Promise<number> {
    if (this.#isClosed) return Promise.resolve(0);
    const from = this.canRepeat ? position : null;
    const reading = readInThread(this.#descriptor, buffer, 0, buffer.length, from).then(({ bytesRead }) => bytesRead);
    this.#reading = Promise.allSettled([this.#reading, reading]).then(() => {});
    return reading;
  }
}
