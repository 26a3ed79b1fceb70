import { once } from "node:events";
import type { Transform } from "node:stream";
import { ByteQueue } from "./byte-queue.js";
import type { Output, OutputFile } from "./output-file.js";

/** Compresses on another thread, on the way to a file. */
export class CompressedFile implements Output {
  readonly pending = new ByteQueue();
  readonly #file: OutputFile;
  readonly #encoder: Transform;
  #encoded: Promise<unknown> = Promise.resolve();
  #failure: unknown;

  constructor(file: OutputFile, encoder: Transform) {
    this.#file = file;
    this.#encoder = encoder;
    encoder.on("data", (bytes: Buffer) => file.pending.append(bytes));
    encoder.on("error", (error: unknown) => {
      this.#failure = error;
    });
  }

  get backlog(): number {
    return this.pending.length + this.#encoder.writableLength + this.#file.backlog;
  }

  flush(): boolean {
    if (this.#failure) throw this.#failure;
    const { pending } = this;
    if (pending.length > 0) this.#encode(pending.peek().slice());
    pending.discard(pending.length);
    return this.#file.flush() && this.#encoder.writableLength === 0;
  }

  async drain(signal?: AbortSignal): Promise<void> {
    this.flush();
    await this.#encoded;
    await this.#file.drain(signal);
  }

  write(bytes: Uint8Array, signal?: AbortSignal): Promise<void> {
    this.flush();
    this.#encode(bytes);
    return this.drain(signal);
  }

  async close(signal?: AbortSignal): Promise<void> {
    try {
      this.flush();
      await once(this.#encoder.end(), "end");
    } finally {
      this.#encoder.destroy();
      await this.#file.close(signal);
    }
  }

  #encode(bytes: Uint8Array): void {
    this.#encoded = new Promise((resolve) => this.#encoder.write(bytes, resolve));
  }
}
