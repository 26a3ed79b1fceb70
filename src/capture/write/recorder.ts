import type { View } from "../../abi/layout.js";
import { CaptureLimit, CaptureOutput } from "../../abi/records/capture.js";
import type { Engine } from "../../engine/engine.js";
import { fileHeader } from "../descriptions.js";
import type { Output } from "../files/output-file.js";

/** The buffer is not full until it holds CaptureLimit.OUTPUT, and then one more record may come. */
const RECORD_OVERHEAD = 128;
export const BUFFER_BYTES = CaptureLimit.OUTPUT + CaptureLimit.FRAME + RECORD_OVERHEAD;

/** Two buffers in an engine's memory: WebAssembly writes records into one while the other goes to the file. */
export class Recorder {
  record!: View<typeof CaptureOutput>;
  #engine!: Engine;
  #spare = 0;
  #output: Output | undefined;
  #signal: AbortSignal | undefined;
  #writing: Promise<void> = Promise.resolve();

  /** While the engine's workers are quiet. `format` is one of FileFormat. */
  constructor(engine: Engine, format: number) {
    this.#settleIn(engine);
    this.record.format = format;
  }

  get isFull(): boolean {
    return this.record.reserved >= CaptureLimit.OUTPUT;
  }

  /** Before the first flush. `signal` ends any wait for a pipe's reader. */
  open(output: Output, declaresFcs: boolean, signal?: AbortSignal): void {
    this.#output = output;
    this.#signal = signal;
    this.record.declaresFcs = declaresFcs;
    for (const word of fileHeader(this.record.format, declaresFcs)) output.pending.appendU32(word);
  }

  /** Waits until the previous buffer has been written, and starts on this one. No record may be half done. */
  async flush(): Promise<void> {
    await this.#writing;
    const { base, written } = this.record;
    Object.assign(this.record, { base: this.#spare, reserved: 0, written: 0 });
    this.#spare = base;
    this.#writing = this.#output?.write(this.#engine.viewOf(base, written), this.#signal) ?? Promise.resolve();
    // The next flush reports it.
    this.#writing.catch(() => {});
  }

  /** Writes every whole record, and closes the file. */
  async close(): Promise<void> {
    try {
      await this.flush();
      await this.#writing;
    } finally {
      await this.#output?.close(this.#signal);
    }
  }

  /** Carries on in another engine, whose workers are quiet. */
  moveTo(engine: Engine): void {
    const { base, reserved, written, format, declaresFcs, wrappedTimes } = this.record;
    const contents = this.#engine.viewOf(base, reserved);
    this.#settleIn(engine);
    engine.bytes.set(contents, this.record.base);
    Object.assign(this.record, { reserved, written, format, declaresFcs, wrappedTimes });
  }

  #settleIn(engine: Engine): void {
    this.#engine = engine;
    this.record = CaptureOutput.at(engine, engine.allocate(CaptureOutput.bytes));
    this.record.base = engine.reserve(BUFFER_BYTES);
    this.#spare = engine.reserve(BUFFER_BYTES);
  }
}
