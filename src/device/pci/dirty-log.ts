import { Limit } from "../../abi/records/limits.js";
import { ensure } from "../../engine/validation.js";
import { type Dma, type DmaRange, PAGE_BYTES } from "./dma.js";

export const MAX_LOGGED_RANGES = 256;
/** Enough for 512 GiB in pages of 4 KiB. */
export const MAX_BITMAP_BYTES = 16 << 20;
const ADDRESS_SPACE = 1n << 64n;
const PAGE = BigInt(PAGE_BYTES);
const WORD_BITS = 32;
const WORD_BYTES = 4;
/** A reported bitmap is made of 64-bit words. */
const REPORT_WORD = { BITS: 64n, BYTES: 8n } as const;

/** Bus addresses. */
export interface IovaRange {
  readonly iova: bigint;
  readonly length: bigint;
}

/** Page numbers have 52 bits, so they are exact as numbers. */
interface Pages {
  readonly first: number;
  readonly end: number;
}

function pagesOf({ iova, length }: IovaRange): Pages {
  const shift = BigInt(Limit.PAGE_SHIFT);
  return { first: Number(iova >> shift), end: Number((iova + length + PAGE - 1n) >> shift) };
}

function checkRange({ iova, length }: IovaRange): void {
  const range = `the range of ${length} bytes at 0x${iova.toString(16)}`;
  ensure(iova >= 0n && length > 0n && iova + length <= ADDRESS_SPACE, `${range} is empty or wraps around`);
  ensure((iova | length) % PAGE === 0n, `${range} is not aligned to ${PAGE} bytes`);
}

export function checkRangeCount(count: number): void {
  ensure(count <= MAX_LOGGED_RANGES, `${MAX_LOGGED_RANGES} ranges can be logged at most, not ${count}`);
}

/** Sorted, with neighbours joined. */
function unite(ranges: readonly IovaRange[]): Pages[] {
  const united: Pages[] = [];
  for (const { first, end } of ranges.map(pagesOf).sort((a, b) => a.first - b.first)) {
    const last = united.at(-1);
    ensure(!last || last.end <= first, "the ranges to log overlap");
    united.push({ first: last?.end === first ? (united.pop() as Pages).first : first, end });
  }
  return united;
}

/** The size of the bitmap that reports a range. */
export function bitmapBytes(length: bigint, pageSize: bigint): number {
  const isPowerOfTwo = (pageSize & (pageSize - 1n)) === 0n;
  ensure(pageSize >= PAGE && isPowerOfTwo, `a page size of ${pageSize} is not a power of two from ${PAGE} up`);
  const perWord = pageSize * REPORT_WORD.BITS;
  return Number(((length + perWord - 1n) / perWord) * REPORT_WORD.BYTES);
}

/** The pages that one function has written. It starts and stops while the workers are quiet, and reports at any time. */
export class DirtyLog {
  /** Where each logged mapping's bitmap lies. */
  readonly #bitmaps = new Map<DmaRange, number>();
  /** Dirty pages that have been unmapped, and not reported yet. */
  readonly #unmapped = new Set<number>();
  #logged: readonly Pages[] = [];
  #stopListening: (() => void) | undefined;

  constructor(readonly dma: Dma) {}

  /** No ranges mean all memory. Returns the size of the pages that it logs. */
  start(ranges: readonly IovaRange[]): bigint {
    this.dma.assertQuiet();
    ensure(!this.#stopListening, "dirty pages are being logged already");
    checkRangeCount(ranges.length);
    for (const range of ranges) checkRange(range);
    this.#logged = unite(ranges.length > 0 ? ranges : [{ iova: 0n, length: ADDRESS_SPACE }]);
    try {
      this.#stopListening = this.dma.listen({
        mapped: (range: DmaRange): void => this.#watch(range),
        unmapping: (range: DmaRange): void => {
          this.#harvest(range, pagesOf(range), (page) => this.#unmapped.add(page));
          this.#unwatch(range);
        },
      });
    } catch (error) {
      this.close();
      throw error;
    }
    return PAGE;
  }

  stop(): void {
    ensure(this.#stopListening, "dirty pages are not being logged");
    this.close();
  }

  /** Stops, if it has been started. */
  close(): void {
    for (const range of this.#bitmaps.keys()) this.#unwatch(range);
    this.#unmapped.clear();
    this.#stopListening?.();
    this.#stopListening = undefined;
  }

  /** Bit n, counted from the first byte's lowest, is the range's page n. What is reported is clean again. */
  report(iova: bigint, length: bigint, pageSize: bigint): Uint8Array {
    ensure(this.#stopListening, "dirty pages are not being logged");
    checkRange({ iova, length });
    const bytes = bitmapBytes(length, pageSize);
    ensure(bytes <= MAX_BITMAP_BYTES, `the report would have ${bytes} bytes, and the limit is ${MAX_BITMAP_BYTES}`);
    const wanted = pagesOf({ iova, length });
    ensure(
      this.#logged.some(({ first, end }) => first <= wanted.first && wanted.end <= end),
      `not all of the ${length} bytes at 0x${iova.toString(16)} are being logged`,
    );
    const bitmap = new Uint8Array(bytes);
    const pagesPerBit = Number(pageSize / PAGE);
    const mark = (page: number): void => {
      const bit = Math.floor((page - wanted.first) / pagesPerBit);
      bitmap[bit >> 3] = (bitmap[bit >> 3] ?? 0) | (1 << (bit & 7));
    };
    for (const range of this.#bitmaps.keys()) this.#harvest(range, wanted, mark);
    for (const page of this.#unmapped)
      if (page >= wanted.first && page < wanted.end && this.#unmapped.delete(page)) mark(page);
    return bitmap;
  }

  #watch(range: DmaRange): void {
    const pages = pagesOf(range);
    if (!range.writable || !this.#logged.some(({ first, end }) => first < pages.end && pages.first < end)) return;
    const bitmap = this.dma.engine.allocate(Math.ceil((pages.end - pages.first) / WORD_BITS) * WORD_BYTES);
    this.#bitmaps.set(range, bitmap);
    this.dma.logWrites(range, bitmap);
  }

  #unwatch(range: DmaRange): void {
    const bitmap = this.#bitmaps.get(range);
    if (bitmap === undefined) return;
    this.dma.logWrites(range, 0);
    this.#bitmaps.delete(range);
    this.dma.engine.free(bitmap);
  }

  /** Clears the mapping's bits among the wanted pages, and names the pages that had theirs set. */
  #harvest(range: DmaRange, wanted: Pages, found: (page: number) => void): void {
    const bitmap = this.#bitmaps.get(range);
    if (bitmap === undefined) return;
    const { words } = this.dma.engine;
    const { first: base, end: mappingEnd } = pagesOf(range);
    const end = Math.min(wanted.end, mappingEnd) - base;
    for (let bit = Math.max(wanted.first - base, 0); bit < end; ) {
      const skipped = bit % WORD_BITS;
      const width = Math.min(WORD_BITS - skipped, end - bit);
      const mask = (-1 >>> (WORD_BITS - width)) << skipped;
      const index = bitmap / WORD_BYTES + (bit - skipped) / WORD_BITS;
      let dirty = Atomics.load(words, index) & mask && Atomics.and(words, index, ~mask) & mask;
      for (; dirty !== 0; dirty &= dirty - 1) found(base + bit - skipped + WORD_BITS - 1 - Math.clz32(dirty & -dirty));
      bit += width;
    }
  }
}
