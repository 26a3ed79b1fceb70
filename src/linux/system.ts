import { createRequire } from "node:module";
import { getSystemErrorMap } from "node:util";

type Koffi = typeof import("koffi");
type Pointer = ArrayBufferView | null;

/** The C library's calls that Node lacks. An `address` is one in this process; all of those fit a double. */
interface Libc {
  socket(domain: number, type: number, protocol: number): number;
  bind(fd: number, name: Pointer, bytes: number): number;
  connect(fd: number, name: Pointer, bytes: number): number;
  listen(fd: number, backlog: number): number;
  accept4(fd: number, name: null, bytes: null, flags: number): number;
  setsockopt(fd: number, level: number, option: number, value: Pointer, bytes: number): number;
  send(fd: number, bytes: Pointer, length: number, flags: number): number;
  recv(fd: number, bytes: Pointer, length: number, flags: number): number;
  getsockopt(fd: number, level: number, option: number, value: Pointer, bytes: Pointer): number;
  recvmsg(fd: number, message: Pointer, flags: number): number;
  sendmsg(fd: number, message: Pointer, flags: number): number;
  read(fd: number, address: number, bytes: number): number;
  write(fd: number, address: number, bytes: number): number;
  ppoll(fds: Pointer, count: number, timeout: Pointer, signals: null): number;
  epoll_create1(flags: number): number;
  epoll_ctl(set: number, operation: number, fd: number, event: Pointer): number;
  epoll_wait: {
    (set: number, events: Pointer, most: number, millis: number): number;
    /** Runs on Node's thread pool. */
    async(set: number, events: Pointer, most: number, millis: number, done: (_: unknown, count: number) => void): void;
  };
  ioctl(fd: number, request: number, argument: Pointer | bigint): number;
  fcntl(fd: number, command: number, argument: number): number;
  mmap(address: number, bytes: number, protection: number, flags: number, fd: number, offset: number): number;
  memfd_create(name: string, flags: number): number;
  eventfd(count: number, flags: number): number;
  eventfd_write(fd: number, count: number): number;
  munmap(address: number, bytes: number): number;
  timerfd_create(clock: number, flags: number): number;
  timerfd_settime(fd: number, flags: number, times: Pointer, former: null): number;
  /** For the calls that the C library has no function for. */
  syscall(number: number, first: number, second: number, third: number, fourth: number, fifth: number): number;
}

const PROTOTYPES: Record<keyof Libc, string> = {
  socket: "int socket(int, int, int)",
  bind: "int bind(int, void *, unsigned int)",
  connect: "int connect(int, void *, unsigned int)",
  listen: "int listen(int, int)",
  accept4: "int accept4(int, void *, void *, int)",
  setsockopt: "int setsockopt(int, int, int, void *, unsigned int)",
  send: "long send(int, void *, size_t, int)",
  recv: "long recv(int, void *, size_t, int)",
  getsockopt: "int getsockopt(int, int, int, void *, void *)",
  recvmsg: "long recvmsg(int, void *, int)",
  sendmsg: "long sendmsg(int, void *, int)",
  read: "long read(int, uintptr_t, size_t)",
  write: "long write(int, uintptr_t, size_t)",
  ppoll: "int ppoll(void *, unsigned long, void *, void *)",
  epoll_create1: "int epoll_create1(int)",
  epoll_ctl: "int epoll_ctl(int, int, int, void *)",
  epoll_wait: "int epoll_wait(int, void *, int, int)",
  ioctl: "int ioctl(int, unsigned long, void *)",
  fcntl: "int fcntl(int, int, long)",
  mmap: "intptr_t mmap(uintptr_t, size_t, int, int, int, long)",
  memfd_create: "int memfd_create(const char *, unsigned int)",
  eventfd: "int eventfd(unsigned int, int)",
  eventfd_write: "int eventfd_write(int, uint64_t)",
  munmap: "int munmap(uintptr_t, size_t)",
  timerfd_create: "int timerfd_create(int, int)",
  timerfd_settime: "int timerfd_settime(int, int, void *, void *)",
  syscall: "long syscall(long, long, long, long, long, long)",
};

/** Sockets, eventfds and files share these two flags. */
export const O_NONBLOCK = 0o4000;
export const O_CLOEXEC = 0o2000000;
export const SOCK_RAW = 3;
export const MSG_DONTWAIT = 0x40;

/** An error whose `code` is the name of an errno, as with Node's own. */
export class SystemError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

let loaded: { koffi: Koffi; libc: Libc } | undefined;

function loadKoffi(): Koffi {
  if (process.platform !== "linux" || process.arch !== "x64") {
    throw new Error(
      `TAP, memif, host interfaces and vfio-user need Linux on x64, and this is ${process.platform} on ${process.arch}`,
    );
  }
  try {
    return createRequire(import.meta.url)("koffi");
  } catch (cause) {
    throw new Error(
      'TAP, memif, host interfaces and vfio-user need the optional package koffi; install it with "npm install koffi"',
      {
        cause,
      },
    );
  }
}

/** Loads on first use, so that everything else runs without koffi. */
function load(): { koffi: Koffi; libc: Libc } {
  if (loaded) return loaded;
  const koffi = loadKoffi();
  const library = koffi.load(null);
  const calls = Object.entries(PROTOTYPES).map(([name, prototype]) => [name, library.func(prototype)]);
  loaded = { koffi, libc: Object.fromEntries(calls) as Libc };
  return loaded;
}

export function libc(): Libc {
  return load().libc;
}

/** The address of a view's first byte. The caller keeps the view alive while it uses the address. */
export function addressOf(view: ArrayBufferView): number {
  return Number(load().koffi.address(view));
}

const pinned = new Set<ArrayBufferView>();

/** The address of a view, which stays alive until the running code awaits something. */
export function pin(view: ArrayBufferView): number {
  if (pinned.add(view).size === 1) queueMicrotask(() => pinned.clear());
  return addressOf(view);
}

/** The same address as two words of a struct. */
export function pointerTo(view: ArrayBufferView): [number, number] {
  const address = pin(view);
  return [address % 2 ** 32, Math.floor(address / 2 ** 32)];
}

/**
 * Makes a call, and returns its result or the negative of its errno. V8 may collect or compile before errno is read,
 * which overwrites it. So any but the `expected` one counts only when the call, made again, gives the same.
 */
export function attempt(call: () => number, expected?: number): number {
  for (let previous: number | undefined; ; ) {
    const result = call();
    if (result >= 0) return result;
    const code = load().koffi.errno();
    if (code === expected || code === previous) return -code;
    previous = code;
  }
}

/** For a call that must not be made twice: the errno of the one that has just failed. It is very rarely another. */
export function lastErrno(): number {
  return load().koffi.errno();
}

/** Returns a call's result, or throws its failure as "cannot ACTION: reason". The `harmless` errno gives 0. */
export function check(call: () => number, action: string, harmless?: number): number {
  const result = attempt(call, harmless);
  if (result >= 0) return result;
  if (-result === harmless) return 0;
  const [code, reason] = getSystemErrorMap().get(result) ?? ["EIO", `error ${-result}`];
  throw new SystemError(code, `cannot ${action}: ${reason}`);
}
