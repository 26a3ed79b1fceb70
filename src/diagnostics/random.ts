const RANGE = 2 ** 32;

/** Murmur3's finaliser: every bit of the input reaches every bit of the output. */
function mix(value: number): number {
  let mixed = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/** Repeatable random numbers. Each list of seeds gives its own sequence, so one kind of fault does not shift another. */
export class Random {
  #state = 0;

  constructor(...seeds: number[]) {
    for (const seed of seeds) this.#state = this.word() ^ seed;
  }

  /** 32 bits. */
  word(): number {
    // Adding 2^32 over the golden ratio visits every state.
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return mix(this.#state);
  }

  /** From 0 up to, but not including, `limit`. */
  below(limit: number): number {
    return Math.floor((this.word() / RANGE) * limit);
  }

  happens(chance: number): boolean {
    return this.word() < chance * RANGE;
  }

  pick<T>(choices: readonly T[]): T | undefined {
    return choices[this.below(choices.length)];
  }
}
