import { closeSync } from "node:fs";
import type { DoorbellPages } from "../../device/pci/doorbells.js";
import { createSealedFile, mapFile, unmapFile } from "../shared-file.js";

/** Shares a function's doorbell pages with one client. Each gets a new file, so the last one keeps no access. */
export class MappedDoorbells {
  readonly fd: number;
  readonly #memory: WebAssembly.Memory;
  readonly #doorbells: DoorbellPages;

  constructor(memory: WebAssembly.Memory, doorbells: DoorbellPages) {
    this.#memory = memory;
    this.#doorbells = doorbells;
    const { address, bytes, offset } = doorbells;
    // A client maps the file at the pages' offset in the BAR. The hole before them costs nothing.
    this.fd = createSealedFile("splitq-doorbells", offset + bytes);
    this.#keepingTails(() => mapFile(memory, address, bytes, this.fd, offset));
  }

  close(): void {
    this.#keepingTails(() => unmapFile(this.#memory, this.#doorbells.address, this.#doorbells.bytes));
    closeSync(this.fd);
  }

  #keepingTails(replacePages: () => void): void {
    const pages = new Uint8Array(this.#memory.buffer, this.#doorbells.address, this.#doorbells.bytes);
    const tails = pages.slice();
    replacePages();
    pages.set(tails);
  }
}
