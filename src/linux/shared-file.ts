import { ftruncateSync } from "node:fs";
import { addressOf, check, libc } from "./system.js";

const PROT_READ_WRITE = 0x3;
const MAP_SHARED = 0x1;
const MAP_PRIVATE = 0x2;
const MAP_FIXED = 0x10;
const MAP_ANONYMOUS = 0x20;
const MAP_NORESERVE = 0x4000;
const MFD_CLOEXEC = 0x1;
const MFD_ALLOW_SEALING = 0x2;
const F_GETFL = 3;
const O_ACCMODE = 0x3;
const O_RDWR = 0x2;
const F_ADD_SEALS = 1033;
const F_GET_SEALS = 1034;
const F_SEAL_SEAL = 0x1;
const F_SEAL_SHRINK = 0x2;
const F_SEAL_GROW = 0x4;

/** Creates a file in memory whose size nobody can change. */
export function createSealedFile(name: string, bytes: number): number {
  const fd = check(() => libc().memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING), "create shared memory");
  ftruncateSync(fd, bytes);
  check(() => libc().fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL), "seal shared memory");
  return fd;
}

/** A mapped file that shrinks kills the process with SIGBUS at the next access. */
export function canShrink(fd: number): boolean {
  const seals = libc().fcntl(fd, F_GET_SEALS, 0);
  return seals < 0 || (seals & F_SEAL_SHRINK) === 0;
}

export function isOpenForWriting(fd: number): boolean {
  return (libc().fcntl(fd, F_GETFL, 0) & O_ACCMODE) === O_RDWR;
}

/** Seals another process's file against shrinking if it allows that. Returns whether the file is now safe to map. */
export function keepFromShrinking(fd: number): boolean {
  if (canShrink(fd)) libc().fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK);
  return !canShrink(fd);
}

/** Maps a file somewhere in this process for the length of a call. */
export function whileMapped(fd: number, bytes: number, use: (start: number) => void): void {
  const start = check(() => libc().mmap(0, bytes, PROT_READ_WRITE, MAP_SHARED, fd, 0), "map shared memory");
  try {
    use(start);
  } finally {
    libc().munmap(start, bytes);
  }
}

/** Where byte 0 of a WebAssembly memory is in this process. */
export function baseOf(memory: WebAssembly.Memory): number {
  return addressOf(new Uint8Array(memory.buffer));
}

/** Puts a file in the place of whole pages of a WebAssembly memory. */
export function mapFile(
  memory: WebAssembly.Memory,
  address: number,
  bytes: number,
  fd: number,
  offset: number = 0,
  isWritable: boolean = true,
): void {
  const start = baseOf(memory) + address;
  // V8 makes the whole memory writable each time that it grows, and aborts if it cannot. A private mapping allows that,
  // and shows the file's changes for as long as nothing writes to it.
  const sharing = isWritable ? MAP_SHARED : MAP_PRIVATE | MAP_NORESERVE;
  check(() => libc().mmap(start, bytes, PROT_READ_WRITE, sharing | MAP_FIXED, fd, offset), "map shared memory");
}

/** Puts zeroed pages in a file's place; a hole could be given to some other part of the process. */
export function unmapFile(memory: WebAssembly.Memory, address: number, bytes: number): void {
  const flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED;
  check(() => libc().mmap(baseOf(memory) + address, bytes, PROT_READ_WRITE, flags, -1, 0), "release shared memory");
}
