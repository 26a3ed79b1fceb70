import { MAX_KEPT_WINDOWS, MAX_SLOTS } from "../../../abi/records/windows.js";
import type { Dma, DmaRange } from "../../../device/pci/dma.js";
import type { Engine } from "../../../engine/engine.js";
import { describeSize } from "../../../engine/memory.js";
import { mapFile, unmapFile } from "../../shared-file.js";
import { SystemError } from "../../system.js";
import { type AddressRange, reserveRange } from "./address-range.js";
import type { RamFile } from "./files.js";
import { WINDOW_BYTES, Windows } from "./windows.js";

/** A share of fewer slots might not hold the buffers and rings of one packet. */
const LEAST_SHARE = 32;
/** Files that are mapped whole give way until each guest with windows has this many slots. */
const GOOD_SHARE = 256;
export const MAX_WINDOWED_GUESTS = MAX_SLOTS / LEAST_SHARE;

export interface RamOptions {
  /** Takes files that are not sealed against shrinking. One that shrinks kills the process. */
  readonly takesUnsealedFiles: boolean;
  /** A guest keeps at most this many windows mapped. */
  readonly windows?: number;
}

/** The guest whose RAM a file holds. */
export interface RamOwner {
  readonly dma: Dma;
  /** Enters its DMA mappings again, because one of its files has moved. */
  remap(): void;
}

interface WholeFile extends AddressRange {
  readonly owner: RamOwner;
}

/** Finds room for every guest's RAM in the 4 GiB of one engine. A file that fits is mapped whole, and any other by windows. */
export class RamSpace {
  readonly takesUnsealedFiles: boolean;
  readonly windows: Windows;
  readonly #engine: Engine;
  readonly #whole = new Map<RamFile, WholeFile>();
  /** Each file's WindowedFile record. */
  readonly #windowed = new Map<RamFile, number>();

  constructor(engine: Engine, { takesUnsealedFiles, windows = MAX_KEPT_WINDOWS }: RamOptions) {
    this.takesUnsealedFiles = takesUnsealedFiles;
    this.windows = new Windows(engine, windows);
    this.#engine = engine;
  }

  add(file: RamFile, owner: RamOwner): void {
    if (this.#mapWhole(file, owner)) return;
    try {
      this.#makeRoomForWindows(file, owner);
      this.windows.checkMappable(file);
      this.#windowed.set(file, this.windows.add(file, owner.dma));
    } finally {
      this.windows.shrink();
    }
  }

  /** Where the data path finds this offset of a file. */
  locate(file: RamFile, offset: bigint): Pick<DmaRange, "address" | "windowed"> {
    const whole = this.#whole.get(file);
    if (whole) return { address: whole.address + Number(offset) };
    return { address: 0, windowed: { file: this.#windowed.get(file) as number, offset } };
  }

  /** Once no DMA mapping points into it. */
  remove(file: RamFile): void {
    const record = this.#windowed.get(file);
    if (record === undefined) this.#unmapWhole(file);
    else this.windows.remove(record);
    this.#windowed.delete(file);
  }

  #mapWhole(file: RamFile, owner: RamOwner): boolean {
    const range = reserveRange(this.#engine, file.bytes, file.pageBytes);
    if (!range) return false;
    this.#whole.set(file, { ...range, owner });
    try {
      mapFile(this.#engine.memory, range.address, file.bytes, file.fd, 0, file.isWritable);
    } catch (error) {
      this.#unmapWhole(file);
      throw error;
    }
    return true;
  }

  #unmapWhole(file: RamFile): void {
    const { address, allocation } = this.#whole.get(file) as WholeFile;
    unmapFile(this.#engine.memory, address, file.bytes);
    this.#engine.free(allocation);
    this.#whole.delete(file);
  }

  #makeRoomForWindows(file: RamFile, { dma }: RamOwner): void {
    const { windows } = this;
    const refuse = (reason: string): never => {
      throw new SystemError("ENOMEM", `no room for ${describeSize(file.bytes)} of guest RAM: ${reason}`);
    };
    if (file.pageBytes > WINDOW_BYTES)
      refuse(`RAM that does not fit whole needs pages of ${describeSize(WINDOW_BYTES)} or less`);
    const crowded = `at most ${MAX_WINDOWED_GUESTS} guests can have RAM that does not fit whole, and fewer if memory is short`;
    windows.grow();
    const movable = [...this.#whole].filter(([{ pageBytes }]) => pageBytes <= WINDOW_BYTES);
    for (const [largest, { owner }] of movable.sort(([a], [b]) => b.bytes - a.bytes)) {
      const guests = windows.guestsWith(dma);
      if (windows.slots >= Math.min(guests * GOOD_SHARE, MAX_SLOTS) || guests >= MAX_WINDOWED_GUESTS) break;
      this.#windowed.set(largest, windows.add(largest, owner.dma));
      this.#unmapWhole(largest);
      owner.remap();
      windows.grow();
    }
    if (windows.slots < windows.guestsWith(dma) * LEAST_SHARE) refuse(crowded);
  }
}
