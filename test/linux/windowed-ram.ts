/** Moves a raw driver's memory into a file that is too large to map whole. */
import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { createSealedFile, mapFile, unmapFile } from "../../src/linux/shared-file.js";
import { GuestMemory } from "../../src/linux/vfio-user/ram/guest-memory.js";
import type { RamSpace } from "../../src/linux/vfio-user/ram/space.js";
import { WINDOW_BYTES } from "../../src/linux/vfio-user/ram/windows.js";
import type { RawDriver } from "../support/raw-driver.js";
import { pack } from "./client.js";

const PAGE = 4096;
const FILE_BYTES = 64 * 2 ** 30;
/** What `RawDriver.holdsGuardBytes` looks for. */
const GUARD = Buffer.alloc(PAGE, 0xa5);

/** The memory is cut into pieces that lie far apart in the file, each across a window's end and between two guard pages. */
export class WindowedRam {
  readonly memory: GuestMemory;
  readonly #fd = createSealedFile("guest-ram", FILE_BYTES);
  readonly #offsets: number[];

  constructor(
    readonly driver: RawDriver,
    space: RamSpace,
    readonly pieceBytes: number,
  ) {
    const { fn, bytes, address } = driver;
    const count = bytes / pieceBytes;
    const straddle = Math.floor(pieceBytes / PAGE / 2) * PAGE;
    this.#offsets = Array.from(
      { length: count },
      (_, piece) => FILE_BYTES - (piece + 1) * 100 * WINDOW_BYTES - straddle,
    );
    this.memory = new GuestMemory(fn.dma, space, process.pid, () => {});
    fn.dma.clear();
    for (const [piece, offset] of this.#offsets.entries()) {
      const contents = Buffer.concat([GUARD, driver.at(driver.iova + BigInt(piece * pieceBytes), pieceBytes), GUARD]);
      writeSync(this.#fd, contents, 0, contents.length, offset - PAGE);
      // The driver goes on seeing the file where its memory was.
      mapFile(fn.engine.memory, address + piece * pieceBytes, pieceBytes, this.#fd, offset);
      this.map(piece);
    }
  }

  get guardsAreWhole(): boolean {
    const page = Buffer.alloc(PAGE);
    const isWhole = (offset: number) => readSync(this.#fd, page, 0, PAGE, offset) === PAGE && page.equals(GUARD);
    return this.#offsets.every((offset) => isWhole(offset - PAGE) && isWhole(offset + this.pieceBytes));
  }

  /** The flags are DMA_MAP's. */
  map(piece: number, flags = 3): void {
    const iova = this.driver.iova + BigInt(piece * this.pieceBytes);
    const payload = pack(32, flags, BigInt(this.#offsets[piece]), iova, BigInt(this.pieceBytes));
    const fds = [openSync(`/proc/self/fd/${this.#fd}`, "r+")];
    this.memory.map({ id: 0, command: 0, flags: 0, error: 0, payload, fds });
    for (const fd of fds) closeSync(fd);
  }

  close(): void {
    this.memory.close();
    unmapFile(this.driver.fn.engine.memory, this.driver.address, this.driver.bytes);
    closeSync(this.#fd);
  }
}
