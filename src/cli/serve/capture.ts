import { OutputFile, PcapWriter } from "../../capture/index.js";
import { NANOS_PER_MILLI } from "../../engine/instance.js";

const MILLIS_PER_SECOND = 1000;
const FLUSH_MILLIS = 100;
const FLUSH_BYTES = 1 << 20;
/** A pipe's reader may fall this far behind. The guests are never made to wait for it. */
const MAX_BACKLOG_BYTES = 64 << 20;

/** Writes the wire's frames to a pcap file as they pass. */
export class WireCapture {
  /** Frames left out because the file's reader was too slow. */
  skipped = 0;
  readonly #writer: PcapWriter;
  readonly #timer: NodeJS.Timeout;
  readonly #file: OutputFile;
  readonly #fail: (error: unknown) => void;

  private constructor(file: OutputFile, fail: (error: unknown) => void) {
    this.#file = file;
    this.#fail = fail;
    this.#writer = new PcapWriter(file);
    this.#timer = setInterval(() => this.#flush(), FLUSH_MILLIS);
  }

  static async create(path: string, signal: AbortSignal, fail: (error: unknown) => void): Promise<WireCapture> {
    return new WireCapture(await OutputFile.create(path, signal), fail);
  }

  write(frame: Uint8Array): void {
    if (this.#file.pending.length > MAX_BACKLOG_BYTES) {
      this.skipped++;
      return;
    }
    const millis = performance.timeOrigin + performance.now();
    const seconds = Math.floor(millis / MILLIS_PER_SECOND);
    this.#writer.write(frame, { seconds, nanoseconds: Math.floor((millis % MILLIS_PER_SECOND) * NANOS_PER_MILLI) });
    if (this.#file.pending.length > FLUSH_BYTES) this.#flush();
  }

  /** A pipe gets what it has room for. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    const stopWaiting = AbortSignal.abort();
    await this.#file.close(stopWaiting).catch((error: unknown) => {
      if (error !== stopWaiting.reason) throw error;
    });
  }

  #flush(): void {
    try {
      this.#file.flush();
    } catch (error) {
      this.#fail(error);
    }
  }
}
