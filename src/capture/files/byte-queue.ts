const INITIAL_CAPACITY = 1 << 16;

/** Bytes that are added at the back and taken from the front, in one buffer that is used again and again. */
export class ByteQueue {
  #bytes = new Uint8Array(INITIAL_CAPACITY);
  #view = new DataView(this.#bytes.buffer);
  #front = 0;
  #back = 0;

  get length(): number {
    return this.#back - this.#front;
  }

  append(bytes: Uint8Array): void {
    this.#makeRoom(bytes.length);
    this.#bytes.set(bytes, this.#back);
    this.#back += bytes.length;
  }

  /** Little-endian. */
  appendU32(value: number): void {
    this.#makeRoom(Uint32Array.BYTES_PER_ELEMENT);
    this.#view.setUint32(this.#back, value, true);
    this.#back += Uint32Array.BYTES_PER_ELEMENT;
  }

  discard(length: number): void {
    this.#front += length;
  }

  /** All that it holds, until the next append. */
  peek(): Uint8Array {
    return this.#bytes.subarray(this.#front, this.#back);
  }

  #makeRoom(extra: number): void {
    if (this.#back + extra <= this.#bytes.length) return;
    const { length } = this;
    // Staying at most half full keeps the cost of moving bytes to the front in proportion to the bytes added.
    if (2 * (length + extra) > this.#bytes.length) {
      const grown = new Uint8Array(Math.max(2 * this.#bytes.length, length + extra));
      grown.set(this.peek());
      this.#bytes = grown;
      this.#view = new DataView(grown.buffer);
    } else {
      this.#bytes.copyWithin(0, this.#front, this.#back);
    }
    this.#front = 0;
    this.#back = length;
  }
}
