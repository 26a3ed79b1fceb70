import { closeSync, constants, fstatSync, openSync, statSync, write, writeSync } from "node:fs";
import { promisify } from "node:util";
import { delay } from "../../engine/timers.js";
import { ByteQueue } from "./byte-queue.js";
import { STANDARD_STREAM } from "./input-file.js";
import { failureOf, hasCode } from "./system-errors.js";

const { O_WRONLY, O_CREAT, O_TRUNC, O_NONBLOCK } = constants;
const STDOUT = 1;
const FULL_PIPE_RETRY_MS = 1;
const NO_READER_RETRY_MS = 50;

const writeInThread = promisify(write);

/** Where bytes go. One call of `write`, `drain` or `close` ends before the next begins. */
export interface Output {
  /** What is appended here goes out with the next `flush`. */
  readonly pending: ByteQueue;
  /** Bytes that wait in memory. */
  readonly backlog: number;
  /** Passes on what is pending, as far as it can at once. False if some of it is left waiting. */
  flush(): boolean;
  /** Flushes everything, waiting for a pipe's reader unless `signal` aborts. */
  drain(signal?: AbortSignal): Promise<void>;
  /** Writes a large block after what is pending, leaving this thread free. The bytes must last until it resolves. */
  write(bytes: Uint8Array, signal?: AbortSignal): Promise<void>;
  close(signal?: AbortSignal): Promise<void>;
}

/** A file, a pipe or standard output. It never blocks on a pipe, so Ctrl-C works however slow the reader is. */
export class OutputFile implements Output {
  readonly pending = new ByteQueue();
  readonly name: string;
  readonly #descriptor: number;
  readonly #isRegular: boolean;

  private constructor(name: string, descriptor: number) {
    this.name = name;
    this.#descriptor = descriptor;
    this.#isRegular = fstatSync(descriptor).isFile();
  }

  /** Empties the file, or waits until a named pipe has a reader. */
  static async create(path: string, signal?: AbortSignal): Promise<OutputFile> {
    if (path === STANDARD_STREAM) return new OutputFile("standard output", STDOUT);
    for (;;) {
      try {
        return new OutputFile(path, openSync(path, O_WRONLY | O_CREAT | O_TRUNC | O_NONBLOCK));
      } catch (error) {
        if (!hasCode(error, "ENXIO") || !statSync(path).isFIFO()) throw failureOf(path, error);
      }
      await delay(NO_READER_RETRY_MS);
      signal?.throwIfAborted();
    }
  }

  get backlog(): number {
    return this.pending.length;
  }

  flush(): boolean {
    const { pending } = this;
    try {
      while (pending.length > 0) pending.discard(writeSync(this.#descriptor, pending.peek()));
      return true;
    } catch (error) {
      if (hasCode(error, "EAGAIN")) return false;
      // Trying again on closing would only report the same failure twice.
      pending.discard(pending.length);
      throw failureOf(this.name, error);
    }
  }

  async drain(signal?: AbortSignal): Promise<void> {
    while (!this.flush()) {
      signal?.throwIfAborted();
      await delay(FULL_PIPE_RETRY_MS);
    }
  }

  async write(bytes: Uint8Array, signal?: AbortSignal): Promise<void> {
    if (this.backlog > 0) await this.drain(signal);
    for (let done = 0; done < bytes.length; ) {
      const rest = bytes.subarray(done);
      try {
        // A thread that waited for a pipe would keep the process from ending.
        if (this.#isRegular) done += (await writeInThread(this.#descriptor, rest)).bytesWritten;
        else done += writeSync(this.#descriptor, rest);
      } catch (error) {
        if (!hasCode(error, "EAGAIN")) throw failureOf(this.name, error);
        signal?.throwIfAborted();
        await delay(FULL_PIPE_RETRY_MS);
      }
    }
  }

  async close(signal?: AbortSignal): Promise<void> {
    try {
      await this.drain(signal);
    } finally {
      if (this.#descriptor !== STDOUT) closeSync(this.#descriptor);
    }
  }
}
