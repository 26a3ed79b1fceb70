import { EpollControl, EpollEvent } from "./event-set.js";
import { READABLE } from "./reactor.js";
import { check, libc, O_CLOEXEC } from "./system.js";

/** More than these are found by the next wait. */
const MAX_EVENTS = 16;
/** A wait cannot be called off, and the process does not exit before it ends. */
const WAIT_MILLIS = 100;

/** Never collected: koffi keeps no reference to it while Linux writes to it from another thread. */
const seen = new Int32Array(MAX_EVENTS * EpollEvent.WORDS);
const wanted = Int32Array.of(READABLE, 0, 0);
const waiters = new Map<number, () => void>();
let epoll: number | undefined;
let isWaiting = false;

/** One wait serves every descriptor, since it occupies one of the few threads in Node's pool. */
function wait(set: number): void {
  isWaiting = true;
  libc().epoll_wait.async(set, seen, MAX_EVENTS, WAIT_MILLIS, (_error, count) => {
    isWaiting = false;
    for (let index = 0; index < count; index++) endWait(seen[index * EpollEvent.WORDS + EpollEvent.FD_WORD] as number);
    if (waiters.size > 0) wait(set);
  });
}

/** Resolves when a descriptor can be read or has failed, and leaves the event loop free. One caller a descriptor. */
export function whenReadable(fd: number): Promise<void> {
  epoll ??= check(() => libc().epoll_create1(O_CLOEXEC), "wait for frames");
  const set = epoll;
  wanted[EpollEvent.FD_WORD] = fd;
  check(() => libc().epoll_ctl(set, EpollControl.ADD, fd, wanted), "wait for frames");
  if (!isWaiting) wait(set);
  return new Promise((resolve) => waiters.set(fd, resolve));
}

/** Resolves a descriptor's wait now, after which it may be closed. */
export function endWait(fd: number): void {
  const resolve = waiters.get(fd);
  if (!resolve || epoll === undefined) return;
  waiters.delete(fd);
  libc().epoll_ctl(epoll, EpollControl.DELETE, fd, null);
  resolve();
}
