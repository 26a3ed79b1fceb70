import { type CaptureWriter, createCaptureWriter } from "../../capture/write/writer.js";

/** A pipe's reader may fall this far behind. The guests are never made to wait for it. */
const MAX_BACKLOG_BYTES = 64 << 20;

/** Writes the wire's frames to a capture file as they pass. */
export class WireCapture {
  /** Frames left out because the file's reader was too slow. */
  skipped = 0;
  readonly #writer: CaptureWriter;
  readonly #patience: AbortController;
  readonly #fail: (error: unknown) => void;
  #hasFailed = false;

  private constructor(writer: CaptureWriter, patience: AbortController, fail: (error: unknown) => void) {
    this.#writer = writer;
    this.#patience = patience;
    this.#fail = fail;
  }

  /** `signal` ends the wait for a named pipe's reader. */
  static async create(path: string, signal: AbortSignal, fail: (error: unknown) => void): Promise<WireCapture> {
    signal.throwIfAborted();
    const patience = new AbortController();
    const giveUp = (): void => patience.abort(signal.reason);
    signal.addEventListener("abort", giveUp);
    try {
      const writer = await createCaptureWriter(path, { signal: patience.signal });
      // A file that cannot even take its header is reported now, and not at the first frame.
      await writer.drain().catch((error: unknown) => writer.close().finally(() => Promise.reject(error)));
      return new WireCapture(writer, patience, fail);
    } finally {
      signal.removeEventListener("abort", giveUp);
    }
  }

  write(frame: Uint8Array): void {
    if (this.#hasFailed) return;
    try {
      if (this.#writer.backlog > MAX_BACKLOG_BYTES) this.skipped++;
      else this.#writer.write(frame);
    } catch (error) {
      this.#hasFailed = true;
      this.#fail(error);
    }
  }

  /** A pipe gets what it has room for. */
  async close(): Promise<void> {
    this.#patience.abort();
    await this.#writer.close().catch((error: unknown) => {
      if (error !== this.#patience.signal.reason && !this.#hasFailed) throw error;
    });
  }
}
