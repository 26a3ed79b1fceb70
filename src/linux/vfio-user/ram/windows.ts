import type { View } from "../../../abi/layout.js";
import { KEPT_PART, MAX_SLOTS, WindowedFile } from "../../../abi/records/windows.js";
import type { Dma } from "../../../device/pci/dma.js";
import type { Engine } from "../../../engine/engine.js";
import { mapFile, unmapFile } from "../../shared-file.js";
import { reserveRange } from "./address-range.js";
import type { RamFile } from "./files.js";

/** A window is as large as the usual huge page, so that hugetlbfs can be mapped by windows too. */
const WINDOW_SHIFT = 21;
export const WINDOW_BYTES = 1 << WINDOW_SHIFT;
/** Room is set aside in pieces, because the engine's free memory may not be in one. */
const SLOTS_A_PIECE = 32;
const POINTER_BYTES = 4;

interface Window {
  readonly source: Source;
  /** Where its file's directory points at it. */
  readonly entry: number;
  readonly slot: number;
}

/** One guest's windows, oldest first. */
interface Share {
  readonly dma: Dma;
  windows: Window[];
  /** It was denied a window in the last poll. */
  isStarved: boolean;
}

interface Source {
  readonly file: RamFile;
  readonly record: View<typeof WindowedFile>;
  readonly share: Share;
}

/**
 * Maps pieces of large files into slots of the engine's memory when the data path first touches them, and evicts the
 * oldest. Guests have equal shares of the slots, so none can push another's windows out.
 */
export class Windows {
  /** How many windows have been mapped and evicted so far. */
  readonly counts = { mapped: 0, evicted: 0 };
  readonly #engine: Engine;
  readonly #mostKept: number;
  /** By the address of their records. */
  readonly #sources = new Map<number, Source>();
  readonly #shares = new Map<Dma, Share>();
  readonly #pieces: number[] = [];
  #freeSlots: number[] = [];
  #wantsTrim = false;

  constructor(engine: Engine, mostKept: number) {
    this.#engine = engine;
    this.#mostKept = mostKept;
    engine.mapWindow = (record: number, index: number): number => this.#map(record, index);
  }

  get slots(): number {
    return this.#pieces.length * SLOTS_A_PIECE;
  }

  /** How many guests would share the slots if this one did. */
  guestsWith(dma: Dma): number {
    return this.#shares.size + (this.#shares.has(dma) ? 0 : 1);
  }

  /** Sets aside as many slots as there is room for. */
  grow(): void {
    while (this.slots < MAX_SLOTS) {
      const piece = reserveRange(this.#engine, SLOTS_A_PIECE * WINDOW_BYTES, WINDOW_BYTES);
      if (!piece) return;
      this.#pieces.push(piece.allocation);
      for (let slot = 0; slot < SLOTS_A_PIECE; slot++) this.#freeSlots.push(piece.address + slot * WINDOW_BYTES);
    }
  }

  /** Gives the slots back if no file needs them. */
  shrink(): void {
    if (this.#sources.size > 0) return;
    for (const piece of this.#pieces.splice(0)) this.#engine.free(piece);
    this.#freeSlots = [];
  }

  /** Throws now what would otherwise show only as DMA faults. */
  checkMappable(file: RamFile): void {
    const slot = this.#freeSlots.pop() as number;
    try {
      this.#fill(slot, file, 0);
    } finally {
      this.#free(slot);
    }
  }

  /** Returns the address of the file's WindowedFile record. `dma` is its guest's table. */
  add(file: RamFile, dma: Dma): number {
    const engine = this.#engine;
    const directoryBytes = Math.ceil(file.bytes / WINDOW_BYTES) * POINTER_BYTES;
    const record = WindowedFile.at(engine, engine.allocate(WindowedFile.bytes + directoryBytes));
    Object.assign(record, { directory: record.address + WindowedFile.bytes, shift: WINDOW_SHIFT });
    const share = this.#shares.get(dma) ?? { dma, windows: [], isStarved: false };
    this.#shares.set(dma, share);
    this.#sources.set(record.address, { file, record, share });
    // A new guest makes the others' shares smaller.
    this.#wantsTrim = true;
    this.trim();
    return record.address;
  }

  /** Once no DMA mapping points into the file. */
  remove(record: number): void {
    const source = this.#sources.get(record) as Source;
    const { share } = source;
    this.#evict(share, (window) => window.source === source);
    this.#sources.delete(record);
    this.#engine.free(record);
    if (![...this.#sources.values()].some((other) => other.share === share)) this.#shares.delete(share.dma);
    this.shrink();
  }

  /** Between two polls: evicts the windows that a guest has too many of. */
  trim(): void {
    if (!this.#wantsTrim) return;
    this.#wantsTrim = false;
    const kept = this.#kept;
    for (const share of this.#shares.values()) {
      const { length } = share.windows;
      // Going well below the limit lets many polls pass before the next trim.
      const staying = share.isStarved ? 0 : Math.floor(kept * KEPT_PART);
      if (share.isStarved || length > kept) this.#evict(share, (_, order) => order < length - staying);
      share.isStarved = false;
    }
  }

  get #shareSlots(): number {
    return Math.floor(this.slots / this.#shares.size);
  }

  get #kept(): number {
    return Math.min(this.#mostKept, Math.floor(this.#shareSlots * KEPT_PART));
  }

  /** The data path calls this in mid-poll, so it neither throws nor evicts. */
  #map(address: number, index: number): number {
    const source = this.#sources.get(address) as Source;
    const { file, record, share } = source;
    const isShort = share.windows.length >= this.#kept;
    record.isShortOfWindows = isShort;
    this.#wantsTrim ||= isShort;
    const slot = share.windows.length < this.#shareSlots ? this.#freeSlots.pop() : undefined;
    if (slot === undefined) {
      share.isStarved = true;
      return 0;
    }
    try {
      this.#fill(slot, file, index);
    } catch {
      // To the guest this is a DMA fault, and no reason to try again.
      record.isShortOfWindows = false;
      this.#free(slot);
      return 0;
    }
    const entry = record.directory + index * POINTER_BYTES;
    this.#engine.store(entry, slot);
    share.windows.push({ source, entry, slot });
    this.counts.mapped++;
    return slot;
  }

  #evict(share: Share, shouldGo: (window: Window, order: number) => boolean): void {
    share.dma.forgetLookups();
    share.windows = share.windows.filter((window, order) => {
      if (!shouldGo(window, order)) return true;
      this.#engine.store(window.entry, 0);
      this.#free(window.slot);
      this.counts.evicted++;
      return false;
    });
  }

  #fill(slot: number, { fd, bytes, isWritable }: RamFile, index: number): void {
    const offset = index * WINDOW_BYTES;
    mapFile(this.#engine.memory, slot, Math.min(WINDOW_BYTES, bytes - offset), fd, offset, isWritable);
  }

  #free(slot: number): void {
    unmapFile(this.#engine.memory, slot, WINDOW_BYTES);
    this.#freeSlots.push(slot);
  }
}
