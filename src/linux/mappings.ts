import { alignUp } from "../abi/layout.js";
import { Limit } from "../abi/records/limits.js";
import type { Device } from "../device/device.js";
import { baseOf, mapFile, unmapFile } from "./shared-file.js";

const PAGE_BYTES = 1 << Limit.PAGE_SHIFT;

/** What a wire has put into one card's memory: files and records. They are made while the workers are quiet. */
export class Mappings {
  readonly #device: Device;
  readonly #files: { address: number; bytes: number }[] = [];
  readonly #allocated: number[] = [];

  constructor(device: Device) {
    this.#device = device;
  }

  /** Zeroed memory. */
  allocate(bytes: number): number {
    return this.#keep(this.#device.engine.allocate(bytes));
  }

  /** Memory whose pages cost nothing until they are used. */
  reserve(bytes: number): number {
    return this.#keep(this.#device.engine.reserve(bytes, PAGE_BYTES));
  }

  /** Returns the address of the file's bytes. A file on huge pages needs their size. */
  map(fd: number, length: number, { offset = 0, pageBytes = PAGE_BYTES } = {}): number {
    const { memory } = this.#device.engine;
    const bytes = alignUp(length, pageBytes);
    const base = baseOf(memory);
    const address = alignUp(base + this.reserve(bytes + pageBytes - PAGE_BYTES), pageBytes) - base;
    // First, because a mapping that fails may leave a hole.
    this.#files.push({ address, bytes });
    mapFile(memory, address, bytes, fd, offset);
    return address;
  }

  /** At once, workers that still run see zeros in the files' place. Once they are quiet, `unplug` runs and the memory is freed. */
  release(unplug?: () => void): void {
    const { engine } = this.#device;
    for (const { address, bytes } of this.#files.splice(0)) unmapFile(engine.memory, address, bytes);
    this.#device.whenQuiet(() => {
      unplug?.();
      for (const address of this.#allocated.splice(0)) engine.free(address);
    });
  }

  #keep(address: number): number {
    this.#allocated.push(address);
    return address;
  }
}
