import type { Dma } from "../../device/pci/dma.js";
import { type GuestFile, type GuestFiles, SHARE_RAM } from "./guest-files.js";
import { DmaFlag, DmaMap, DmaUnmap, fieldsOf, invalid, type Message, type Reply } from "./protocol.js";

/** Turns one client's DMA_MAP and DMA_UNMAP into entries of a function's DMA table. */
export class GuestMemory {
  readonly #fileAt = new Map<bigint, GuestFile>();
  readonly #dma: Dma;
  readonly #files: GuestFiles;
  readonly #warn: (message: string) => void;

  constructor(dma: Dma, files: GuestFiles, warn: (message: string) => void) {
    this.#dma = dma;
    this.#files = files;
    this.#warn = warn;
  }

  map({ payload, fds }: Message): void {
    const { flags, offset, iova, length } = fieldsOf(DmaMap, payload);
    if (flags & ~(DmaFlag.readable | DmaFlag.writable)) throw invalid(`DMA flags 0x${flags.toString(16)} are unknown`);
    if (fds.length > 1) throw invalid("a DMA mapping has more than one descriptor");
    const readable = (flags & DmaFlag.readable) !== 0;
    const writable = (flags & DmaFlag.writable) !== 0;

    const [fd] = fds;
    if (fd === undefined) {
      // Firmware and video memory come like this. They hold their place in the table, and DMA to them faults.
      this.#dma.map({ iova, length, address: 0, readable: false, writable: false });
      if (writable && this.#files.isEmpty) this.#warn(`guest RAM is not shared; ${SHARE_RAM}`);
      return;
    }
    const file = this.#files.open(fd);
    if (offset + length > file.bytes) throw invalid("a DMA mapping runs past the end of its file");
    this.#dma.map({ iova, length, address: file.address + Number(offset), readable, writable });
    this.#fileAt.set(iova, file);
    file.users++;
  }

  unmap(request: Buffer): Reply {
    const { flags, iova, length } = fieldsOf(DmaUnmap, request);
    if (flags !== 0) throw invalid(`unmap flags 0x${flags.toString(16)} are not supported`);
    this.#dma.unmap(iova, length);
    const file = this.#fileAt.get(iova);
    if (file) file.users--;
    this.#fileAt.delete(iova);
    return { payload: request.subarray(0, DmaUnmap.bytes) };
  }

  close(): void {
    this.#dma.clear();
    this.#files.close();
  }
}
