import type { View } from "../../abi/layout.js";
import { CaptureBatch } from "../../abi/records/capture.js";
import type { Engine } from "../../engine/engine.js";
import { type Scanner, WINDOW_BYTES } from "./scanner.js";

/**
 * A scanner's batch as the card sees it. That is the batch itself until the card migrates, and from then on a copy:
 * the scanner stays in the first engine, where a thread may be reading into its buffers.
 */
export class CardBatch {
  record: View<typeof CaptureBatch>;
  #engine: Engine;
  readonly #scanner: Scanner;

  constructor(scanner: Scanner) {
    this.#scanner = scanner;
    this.#engine = scanner.engine;
    this.record = scanner.batch;
  }

  /** After each scan. */
  refresh(): void {
    const { engine, batch } = this.#scanner;
    if (this.record === batch) return;
    this.#copy(engine, batch, this.record.base);
  }

  /** While the new engine's workers are quiet. */
  moveTo(engine: Engine): void {
    const [earlierEngine, earlier] = [this.#engine, this.record];
    this.#engine = engine;
    this.record = CaptureBatch.at(engine, engine.reserve(CaptureBatch.bytes));
    this.#copy(earlierEngine, earlier, engine.reserve(WINDOW_BYTES));
  }

  #copy(from: Engine, batch: View<typeof CaptureBatch>, base: number): void {
    const { bytes } = this.#engine;
    bytes.set(from.viewOf(batch.address, CaptureBatch.bytes), this.record.address);
    bytes.set(from.viewOf(batch.base, batch.bytes), base);
    this.record.base = base;
  }
}
