import { closeSync } from "node:fs";
import type { Dma, DmaRange } from "../../../device/pci/dma.js";
import { describeSize } from "../../../engine/memory.js";
import { SystemError } from "../../system.js";
import { DmaFlag, DmaMap, DmaUnmap, fieldsOf, invalid, type Message, type Reply, UNMAP_ALL } from "../protocol.js";
import { examineFile, fileKey, type RamFile, SHARE_RAM } from "./files.js";
import type { RamOwner, RamSpace } from "./space.js";

/** Each costs a descriptor and a mapping of this process, and Linux limits those. */
export const MAX_GUEST_FILES = 256;
/** The directories of a guest's windows take 2 MiB at this size. */
export const MAX_GUEST_BYTES = 2 ** 40;

interface OpenFile extends RamFile {
  /** How many DMA mappings point into it. */
  users: number;
}

/** Turns one client's DMA_MAP and DMA_UNMAP into entries of a function's DMA table. */
export class GuestMemory implements RamOwner {
  readonly dma: Dma;
  /** By key. Each is mapped once, however many DMA mappings come and go within it. */
  readonly #files = new Map<string, OpenFile>();
  /** What lies behind the mapping at each bus address. */
  readonly #backing = new Map<bigint, { readonly file: OpenFile; readonly offset: bigint }>();
  readonly #space: RamSpace;
  readonly #clientPid: number;
  readonly #warn: (message: string) => void;

  constructor(dma: Dma, space: RamSpace, clientPid: number, warn: (message: string) => void) {
    this.dma = dma;
    this.#space = space;
    this.#clientPid = clientPid;
    this.#warn = warn;
  }

  map({ payload, fds }: Message): void {
    const { flags, offset, iova, length } = fieldsOf(DmaMap, payload);
    if (flags & ~(DmaFlag.readable | DmaFlag.writable | DmaFlag.mmap)) {
      throw invalid(`DMA flags 0x${flags.toString(16)} are not supported`);
    }
    if (fds.length > 1) throw invalid("a DMA mapping has more than one descriptor");
    const readable = (flags & DmaFlag.readable) !== 0;
    const writable = (flags & DmaFlag.writable) !== 0;

    const [fd] = fds;
    if (fd === undefined) {
      // Firmware and video memory come like this. They hold their place in the table, and DMA to them faults.
      this.dma.map({ iova, length, address: 0, readable: false, writable: false });
      if (writable && this.#files.size === 0) this.#warn(`guest RAM is not shared; ${SHARE_RAM}`);
      return;
    }
    const file = this.#files.get(fileKey(fd)) ?? this.#open(fd, fds);
    if (offset + length > file.bytes) throw invalid("a DMA mapping runs past the end of its file");
    if (writable && !file.isWritable) throw new SystemError("EACCES", "a writable DMA mapping has a read-only file");
    this.dma.map({ iova, length, readable, writable, ...this.#space.locate(file, offset) });
    this.#backing.set(iova, { file, offset });
    file.users++;
  }

  unmap(request: Buffer): Reply {
    const { flags, iova, length } = fieldsOf(DmaUnmap, request);
    if (flags & ~UNMAP_ALL) throw invalid(`unmap flags 0x${flags.toString(16)} are not supported`);
    if (flags && (iova || length)) throw invalid("an unmap of everything names a range");
    this.#forget(flags ? this.dma.clear() : this.dma.unmapWithin(iova, length));
    return { payload: request.subarray(0, DmaUnmap.bytes) };
  }

  remap(): void {
    for (const range of this.dma.clear()) {
      const backing = this.#backing.get(range.iova);
      this.dma.map({ ...range, ...(backing && this.#space.locate(backing.file, backing.offset)) });
    }
  }

  close(): void {
    this.#forget(this.dma.clear());
    this.#closeUnused();
  }

  /** It keeps the descriptor, and so takes it out of the message's. */
  #open(fd: number, fds: number[]): OpenFile {
    const file = { ...examineFile(fd, this.#clientPid, this.#space.takesUnsealedFiles), users: 0 };
    // The file has changed its size since it was looked up.
    if (this.#files.has(file.key)) throw invalid("a file of guest RAM is changing its size");
    this.#closeUnused();
    if (this.#files.size === MAX_GUEST_FILES) {
      throw new SystemError("ENOSPC", `a client may share at most ${MAX_GUEST_FILES} files`);
    }
    if ([...this.#files.values()].reduce((total, { bytes }) => total + bytes, file.bytes) > MAX_GUEST_BYTES) {
      throw new SystemError("ENOMEM", `a guest may have at most ${describeSize(MAX_GUEST_BYTES)} of RAM`);
    }
    this.#space.add(file, this);
    this.#files.set(file.key, file);
    fds.pop();
    return file;
  }

  #forget(ranges: readonly DmaRange[]): void {
    for (const { iova } of ranges) {
      const backing = this.#backing.get(iova);
      if (backing) backing.file.users--;
      this.#backing.delete(iova);
    }
  }

  #closeUnused(): void {
    for (const file of this.#files.values()) {
      if (file.users > 0) continue;
      this.#space.remove(file);
      this.#files.delete(file.key);
      closeSync(file.fd);
    }
  }
}
