import type { Engine } from "../../engine/engine.js";

/** Two IPv6 addresses and two ports. */
const INPUT_BYTES = 36;
const BYTE_VALUES = 256;

/** The 32 bits of the key that start at `bit`; past its end they are zero. */
function keyWindow(key: Uint8Array, bit: number): number {
  let window = 0;
  for (let at = bit; at < bit + 32; at++) window = (window << 1) | (((key[at >> 3] ?? 0) >> (7 - (at & 7))) & 1);
  return window;
}

function tabulate(key: Uint8Array): Int32Array {
  const tables = new Int32Array(INPUT_BYTES * BYTE_VALUES);
  for (let position = 0; position < INPUT_BYTES; position++) {
    const table = tables.subarray(position * BYTE_VALUES);
    for (let bit = 0; bit < 8; bit++) {
      const window = keyWindow(key, position * 8 + 7 - bit);
      for (let lower = 0; lower < 1 << bit; lower++) table[(1 << bit) | lower] = (table[lower] ?? 0) ^ window;
    }
  }
  return tables;
}

/** Toeplitz tables by key. Vports with one key share them, which keeps many VFs within the processor's cache. */
export class HashTables {
  readonly #tables = new Map<string, { address: number; users: number }>();

  constructor(readonly engine: Engine) {}

  acquire(key: Uint8Array): number {
    let entry = this.#tables.get(key.join());
    if (!entry) {
      const tables = tabulate(key);
      entry = { address: this.engine.allocate(tables.byteLength), users: 0 };
      this.engine.words.set(tables, entry.address >>> 2);
      this.#tables.set(key.join(), entry);
    }
    entry.users++;
    return entry.address;
  }

  release(key: Uint8Array): void {
    const entry = this.#tables.get(key.join());
    if (!entry || --entry.users > 0) return;
    this.#tables.delete(key.join());
    this.engine.free(entry.address);
  }
}
