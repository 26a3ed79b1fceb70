/** Finds where each frame of a Zstandard file ends (RFC 8878, section 3.1). Node's decoder stops silently after one. */
import { DamageError } from "../errors.js";

const MAGIC = 0xfd2fb528;
/** Any of sixteen numbers starts a frame that is to be skipped. */
const SKIPPABLE = { magic: 0x184d2a50, mask: 0xffff_fff0 } as const;
const WORD_BYTES = 4;
const DESCRIPTOR = { sizeShift: 6, singleSegment: 0x20, checksum: 0x04, dictionaryMask: 0x03 } as const;
const SIZE_BYTES = [0, 2, 4, 8];
const DICTIONARY_BYTES = [0, 1, 2, 4];
const BLOCK = { bytes: 3, last: 1, typeMask: 6, repeatedByte: 2, sizeShift: 3 } as const;

function isSkippable(magic: number): boolean {
  return (magic & SKIPPABLE.mask) === SKIPPABLE.magic;
}

export function startsZstd(start: Buffer): boolean {
  return start.length >= WORD_BYTES && (start.readUInt32LE() === MAGIC || isSkippable(start.readUInt32LE()));
}

/** The bytes that it yields are copies. */
export class ZstdFrames {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #rest: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterator<Uint8Array>) {
    this.#chunks = chunks;
  }

  /** Moves on to the next frame with contents. False at the end of the file. */
  async findFrame(): Promise<boolean> {
    while (this.#rest.length > 0 || (await this.#readMore())) {
      const magic = await this.#peek(WORD_BYTES);
      if (magic === MAGIC) return true;
      if (!isSkippable(magic)) throw new DamageError("zstd: a frame has no magic number");
      await this.#skip(WORD_BYTES);
      await this.#skip(WORD_BYTES + (await this.#peek(WORD_BYTES)));
    }
    return false;
  }

  /** The bytes of the frame that was found. */
  async *frame(): AsyncGenerator<Uint8Array> {
    yield* this.#take(WORD_BYTES);
    const descriptor = await this.#peek(1);
    const isSingleSegment = (descriptor & DESCRIPTOR.singleSegment) !== 0;
    const windowBytes = isSingleSegment ? 0 : 1;
    const sizeBytes = SIZE_BYTES[descriptor >> DESCRIPTOR.sizeShift] || Number(isSingleSegment);
    yield* this.#take(1 + windowBytes + (DICTIONARY_BYTES[descriptor & DESCRIPTOR.dictionaryMask] ?? 0) + sizeBytes);
    for (let header = 0; !(header & BLOCK.last); ) {
      header = await this.#peek(BLOCK.bytes);
      yield* this.#take(
        BLOCK.bytes + ((header & BLOCK.typeMask) === BLOCK.repeatedByte ? 1 : header >> BLOCK.sizeShift),
      );
    }
    if (descriptor & DESCRIPTOR.checksum) yield* this.#take(WORD_BYTES);
  }

  async #readMore(): Promise<boolean> {
    const had = this.#rest.length;
    while (this.#rest.length === had) {
      const next = await this.#chunks.next();
      if (next.done) return false;
      this.#rest = Buffer.concat([this.#rest, next.value]);
    }
    return true;
  }

  async #require(bytes: number): Promise<void> {
    while (this.#rest.length < bytes) {
      if (!(await this.#readMore())) throw new DamageError("zstd: unexpected end of file");
    }
  }

  async #peek(bytes: number): Promise<number> {
    await this.#require(bytes);
    return this.#rest.readUIntLE(0, bytes);
  }

  async *#take(bytes: number): AsyncGenerator<Uint8Array> {
    for (let left = bytes; left > 0; ) {
      await this.#require(1);
      const piece = this.#rest.subarray(0, left);
      this.#rest = this.#rest.subarray(piece.length);
      left -= piece.length;
      yield piece;
    }
  }

  async #skip(bytes: number): Promise<void> {
    for await (const _ of this.#take(bytes));
  }
}
