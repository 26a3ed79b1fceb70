import type { Engine } from "../../engine/engine.js";

const POINTER_BYTES = 4;

/** An array of addresses in shared memory that grows as needed. */
export class PointerList {
  #address = 0;
  #capacity = 0;

  constructor(readonly engine: Engine) {}

  /** Returns where the array now lies. */
  set(pointers: readonly number[]): number {
    if (pointers.length > this.#capacity) {
      if (this.#address) this.engine.free(this.#address);
      this.#capacity = 2 * pointers.length;
      this.#address = this.engine.allocate(this.#capacity * POINTER_BYTES);
    }
    this.engine.setWords(this.#address, pointers);
    return this.#address;
  }
}
