import { fstatSync, readFileSync } from "node:fs";
import { alignUp } from "../../abi/layout.js";
import { PAGE_BYTES } from "../../device/pci/dma.js";
import type { Engine } from "../../engine/engine.js";
import { baseOf, canShrink, mapFile, unmapFile } from "../shared-file.js";
import { SystemError } from "../system.js";
import { invalid } from "./protocol.js";

export const SHARE_RAM = "give QEMU -object memory-backend-memfd,id=ram,size=SIZE,share=on -machine memory-backend=ram";
/** Each costs a mapping of this process, and Linux limits those. */
export const MAX_GUEST_FILES = 256;

const MIB = 2 ** 20;

/** A client's file, mapped whole into the WebAssembly memory. */
export interface GuestFile {
  readonly address: number;
  readonly bytes: number;
  /** How many DMA mappings point into it. */
  users: number;
}

interface Window extends GuestFile {
  readonly allocation: number;
}

/** QEMU sends the file even with `share=off`, when the guest's writes never reach it. Only its own maps tell. */
function isMappedPrivately(pid: number, inode: bigint): boolean {
  let maps: string;
  try {
    maps = readFileSync(`/proc/${pid}/maps`, "utf8");
  } catch {
    return false;
  }
  const kinds = [...maps.matchAll(new RegExp(`^\\S+ rw.([ps]) \\S+ \\S+ ${inode} +/memfd:`, "gm"))];
  return kinds.length > 0 && kinds.every(([, kind]) => kind === "p");
}

/** Maps each of a client's files once, however many DMA mappings come and go within it. */
export class GuestFiles {
  readonly #windows = new Map<string, Window>();
  readonly #engine: Engine;
  readonly #clientPid: number;

  constructor(engine: Engine, clientPid: number) {
    this.#engine = engine;
    this.#clientPid = clientPid;
  }

  get isEmpty(): boolean {
    return this.#windows.size === 0;
  }

  open(fd: number): GuestFile {
    const { dev, ino, size, blksize } = fstatSync(fd, { bigint: true });
    const key = `${dev}:${ino}`;
    const known = this.#windows.get(key);
    if (known) return known;

    if (canShrink(fd)) throw invalid(`guest RAM must be a memfd that is sealed against shrinking; ${SHARE_RAM}`);
    if (isMappedPrivately(this.#clientPid, ino)) throw invalid(`guest RAM is not shared; ${SHARE_RAM}`);
    if (size === 0n || size % blksize !== 0n) throw invalid(`a file of ${size} bytes is not made of whole pages`);
    this.#release((window) => window.users === 0);
    if (this.#windows.size === MAX_GUEST_FILES) {
      throw new SystemError("ENOSPC", `a client may share at most ${MAX_GUEST_FILES} files`);
    }
    const window = this.#map(fd, Number(size), Number(blksize));
    this.#windows.set(key, window);
    return window;
  }

  close(): void {
    this.#release(() => true);
  }

  #map(fd: number, bytes: number, pageBytes: number): Window {
    const engine = this.#engine;
    // Huge pages must be aligned in the process, where the memory's base is aligned only to small ones.
    const allocation = this.#reserve(bytes, pageBytes - PAGE_BYTES);
    const base = baseOf(engine.memory);
    const window = { allocation, address: alignUp(base + allocation, pageBytes) - base, bytes, users: 0 };
    try {
      mapFile(engine.memory, window.address, bytes, fd);
    } catch (error) {
      this.#unmap(window);
      throw error;
    }
    return window;
  }

  #reserve(bytes: number, slack: number): number {
    try {
      return this.#engine.reserve(bytes + slack, PAGE_BYTES);
    } catch {
      const advice = "all guests and the card share the 4 GiB of a WebAssembly memory, so give QEMU a smaller -m";
      throw new SystemError("ENOMEM", `no room for ${Math.ceil(bytes / MIB)} MiB of guest RAM: ${advice}`);
    }
  }

  #release(shouldGo: (window: Window) => boolean): void {
    for (const [key, window] of this.#windows) {
      if (!shouldGo(window)) continue;
      this.#unmap(window);
      this.#windows.delete(key);
    }
  }

  #unmap({ address, bytes, allocation }: Window): void {
    unmapFile(this.#engine.memory, address, bytes);
    this.#engine.free(allocation);
  }
}
