import type { View } from "../../abi/layout.js";
import { Access, DmaCursor, DmaMapping, DmaTable, WriteJournal } from "../../abi/records/dma.js";
import { Limit } from "../../abi/records/limits.js";
import type { Engine } from "../../engine/engine.js";
import { DeviceError } from "../../engine/errors.js";
import { ensure } from "../../engine/validation.js";

export const PAGE_BYTES = 1 << Limit.PAGE_SHIFT;
export const MAX_MAPPINGS = 65_535;
const ADDRESS_SPACE = 1n << 64n;
const FIRST_CAPACITY = 16;

export interface DmaRange {
  readonly iova: bigint;
  readonly length: bigint;
  /** Where it lies in the engine's memory. It is not used if the range is neither readable nor writable. */
  readonly address: number;
  readonly readable: boolean;
  readonly writable: boolean;
  /** In place of `address`: it lies at this offset in a file that has this WindowedFile record. */
  readonly windowed?: { readonly file: number; readonly offset: bigint };
}

export interface DmaListener {
  mapped(range: DmaRange): void;
  /** Called while the range is still in the table. */
  unmapping(range: DmaRange): void;
}

function describe(iova: bigint, length: bigint): string {
  return `the DMA range of ${length} bytes at 0x${iova.toString(16)}`;
}

function checkSpan(iova: bigint, length: bigint): void {
  const isSound = iova >= 0n && length > 0n && iova + length <= ADDRESS_SPACE;
  ensure(isSound, `${describe(iova, length)} is empty or wraps around`);
}

/** One function's map from bus addresses to memory. It may be changed only while the workers are quiet. */
export class Dma {
  readonly #table: View<typeof DmaTable>;
  readonly #ranges: DmaRange[] = [];
  readonly #listeners = new Set<DmaListener>();
  /** The control plane's own cursors, for the mailbox. */
  readonly #reader: number;
  readonly #writer: number;
  #capacity = FIRST_CAPACITY;

  constructor(
    readonly engine: Engine,
    readonly assertQuiet: () => void,
  ) {
    const block = engine.allocate(DmaTable.bytes + 2 * DmaCursor.bytes + WriteJournal.bytes);
    this.#table = DmaTable.at(engine, block);
    this.#table.entries = engine.allocate(this.#capacity * DmaMapping.bytes);
    this.#reader = block + DmaTable.bytes;
    this.#writer = this.#reader + DmaCursor.bytes;
    const journal = this.#writer + DmaCursor.bytes;
    this.aim(Object.assign(DmaCursor.at(engine, this.#reader), { journal }), Access.READ);
    this.aim(Object.assign(DmaCursor.at(engine, this.#writer), { journal }), Access.WRITE);
  }

  /** In address order. */
  get ranges(): readonly DmaRange[] {
    return this.#ranges;
  }

  aim(cursor: View<typeof DmaCursor>, access: number): void {
    Object.assign(cursor, { table: this.#table.address, access, bytes: 0n });
  }

  /** The listener first hears of every range that exists. Returns a function that removes it. */
  listen(listener: DmaListener): () => void {
    for (const range of this.#ranges) listener.mapped(range);
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  map(range: DmaRange): void {
    this.assertQuiet();
    this.#check(range);
    const { iova, length, address, readable, writable, windowed } = range;
    const index = this.#firstEndingAfter(iova);
    if ((this.#ranges[index]?.iova ?? ADDRESS_SPACE) < iova + length) {
      throw new DeviceError("EEXIST", `${describe(iova, length)} overlaps one that is mapped`);
    }
    if (this.#ranges.length === MAX_MAPPINGS)
      throw new DeviceError("ENOSPC", `a function has at most ${MAX_MAPPINGS} DMA mappings`);
    if (this.#ranges.length === this.#capacity) this.#grow();
    this.engine.bytes.copyWithin(this.#entry(index + 1), this.#entry(index), this.#entry(this.#ranges.length));
    const access = (readable ? Access.READ : 0) | (writable ? Access.WRITE : 0);
    Object.assign(DmaMapping.at(this.engine, this.#entry(index)), {
      iova,
      bytes: length,
      host: address,
      access,
      dirty: 0,
      file: windowed?.file ?? 0,
      fileOffset: windowed?.offset ?? 0n,
    });
    this.#ranges.splice(index, 0, range);
    this.#changed();
    for (const listener of this.#listeners) listener.mapped(range);
  }

  /** It must name exactly one earlier mapping, which it returns. */
  unmap(iova: bigint, length: bigint): DmaRange {
    const range = this.#ranges[this.#firstEndingAfter(iova)];
    if (range?.iova !== iova || range.length !== length) {
      throw new DeviceError("ENOENT", `${describe(iova, length)} is not one that was mapped`);
    }
    this.unmapWithin(iova, length);
    return range;
  }

  /** Removes and returns the mappings inside a range, of which there may be none. As in Linux, it cannot cut one in two. */
  unmapWithin(iova: bigint, length: bigint): DmaRange[] {
    this.assertQuiet();
    checkSpan(iova, length);
    const [first, end] = [this.#firstEndingAfter(iova), this.#firstEndingAfter(iova + length)];
    const cuts = (index: number, at: bigint): boolean => (this.#ranges[index]?.iova ?? at) < at;
    ensure(!cuts(first, iova) && !cuts(end, iova + length), `${describe(iova, length)} holds only part of a mapping`);
    for (const range of this.#ranges.slice(first, end))
      for (const listener of this.#listeners) listener.unmapping(range);
    this.engine.bytes.copyWithin(this.#entry(first), this.#entry(end), this.#entry(this.#ranges.length));
    const removed = this.#ranges.splice(first, end - first);
    this.#changed();
    return removed;
  }

  /** Removes and returns every mapping. */
  clear(): DmaRange[] {
    return this.unmapWithin(0n, ADDRESS_SPACE);
  }

  /** Makes the data path look every address up again, because a window has gone. */
  forgetLookups(): void {
    this.assertQuiet();
    this.#changed();
  }

  /** From now on the device sets a bit at `bitmap` for each page of the range that it writes. 0 stops that. */
  logWrites(range: DmaRange, bitmap: number): void {
    this.assertQuiet();
    DmaMapping.at(this.engine, this.#entry(this.#firstEndingAfter(range.iova))).dirty = bitmap;
    this.#changed();
  }

  /** Up to a page. Undefined unless all of it is mapped and readable. */
  read(iova: bigint, length: number): Uint8Array | undefined {
    const { exports, staging } = this.engine;
    return exports.dmaRead(this.#reader, iova, staging, length)
      ? this.engine.bytes.slice(staging, staging + length)
      : undefined;
  }

  /** Up to a page, all of it or none. */
  write(iova: bigint, bytes: Uint8Array): boolean {
    this.engine.bytes.set(bytes, this.engine.staging);
    return this.engine.exports.dmaWrite(this.#writer, iova, this.engine.staging, bytes.length) !== 0;
  }

  dispose(): void {
    this.clear();
    this.engine.free(this.#table.entries);
    this.engine.free(this.#table.address);
  }

  #check({ iova, length, address, readable, writable, windowed }: DmaRange): void {
    const refuse = (problem: string): never => {
      throw new DeviceError("EINVAL", `${describe(iova, length)} ${problem}`);
    };
    checkSpan(iova, length);
    // This also keeps descriptors aligned in memory, without which an atomic store would trap.
    if ((iova | length | (windowed?.offset ?? BigInt(address))) % BigInt(PAGE_BYTES) !== 0n)
      refuse(`is not aligned to ${PAGE_BYTES} bytes`);
    const isInMemory = address > 0 && BigInt(address) + length <= BigInt(this.engine.bytes.length);
    if ((readable || writable) && !windowed && !isInMemory) refuse("lies outside the engine's memory");
  }

  #firstEndingAfter(iova: bigint): number {
    let [low, high] = [0, this.#ranges.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const range = this.#ranges[middle];
      if (range && range.iova + range.length <= iova) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #entry(index: number): number {
    return this.#table.entries + index * DmaMapping.bytes;
  }

  #grow(): void {
    const old = this.#table.entries;
    this.#table.entries = this.engine.allocate(2 * this.#capacity * DmaMapping.bytes);
    this.engine.bytes.copyWithin(this.#table.entries, old, old + this.#capacity * DmaMapping.bytes);
    this.engine.free(old);
    this.#capacity *= 2;
  }

  #changed(): void {
    this.#table.count = this.#ranges.length;
    this.#table.epoch++;
  }
}
