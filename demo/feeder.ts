import { Limit } from "../src/abi/records/limits.js";
import type { Wire, WirePort } from "../src/index.js";
import type { Source } from "./sources.js";

/** A wire that brings a source's frames to the card, and counts those that the card sends. */
export class Feeder implements Wire {
  framesIn = 0;
  framesOut = 0;
  /** Frames that no Ethernet wire could carry. */
  unusable = 0;
  hasEnded = false;
  /** What ended the source early. The frames before it have been delivered. */
  damage: Error | undefined;
  readonly #source: Source | undefined;
  #port: WirePort | undefined;
  #batch: readonly (Uint8Array | null)[] = [];
  #next = 0;

  constructor(source?: Source) {
    this.#source = source;
  }

  attach(port: WirePort): void {
    this.#port = port;
  }

  transmit(frame: Uint8Array): boolean {
    if (this.#source?.checker?.takeBack(frame) === false) return false;
    this.framesOut++;
    return true;
  }

  async close(): Promise<void> {
    await this.#source?.batches.return();
  }

  /** Stops early if the card pushes back or the source ends. */
  async deliver(count: number): Promise<void> {
    for (let left = count; left > 0 && !this.hasEnded; ) {
      const frame = this.#batch[this.#next];
      if (frame === undefined) {
        await this.#readBatch();
        continue;
      }
      if (frame === null || frame.length > Limit.SUPER_FRAME) this.unusable++;
      else if (this.#port?.deliver(frame)) this.framesIn++;
      else return;
      this.#next++;
      left--;
    }
  }

  async #readBatch(): Promise<void> {
    const read = await this.#source?.batches.next().catch((error: Error) => {
      this.damage = error;
    });
    this.#batch = read?.value ?? [];
    this.#next = 0;
    this.hasEnded = !read?.value;
  }
}
