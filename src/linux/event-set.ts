import { closeSync } from "node:fs";
import { NANOS_PER_MILLI } from "../engine/units.js";
import { READABLE } from "./reactor.js";
import { check, libc, O_CLOEXEC } from "./system.js";

export const EpollControl = { ADD: 1, DELETE: 2 } as const;
/** A `struct epoll_event` is three words: the events, then the owner's data, which here is the descriptor. */
export const EpollEvent = { WORDS: 3, FD_WORD: 1 } as const;

const EPOLLET = 1 << 31;
const CLOCK_MONOTONIC = 1;
const MAX_EVENTS = 16;
/** So that a peer that never stops cannot keep the thread. */
const MAX_ROUNDS = 8;
/** In a `struct itimerspec`, as eight words: the nanoseconds until the timer first fires. */
const TIMER = { words: 8, nanosWord: 6 } as const;

/** Descriptors with a handler each, behind one descriptor that is readable while any of them is. */
export class EventSet {
  readonly fd = check(() => libc().epoll_create1(O_CLOEXEC), "wait for events");
  readonly #handlers = new Map<number, () => void>();
  readonly #seen = new Int32Array(MAX_EVENTS * EpollEvent.WORDS);
  #timer: number | undefined;

  /** The handler runs for as long as the descriptor is readable or has failed, and now and then when it is not. */
  add(fd: number, handler: () => void): void {
    this.#add(fd, READABLE, handler);
  }

  /** The handler runs once each time that more comes, so the descriptor need never be read. */
  addEdge(fd: number, handler: () => void = () => {}): void {
    this.#add(fd, READABLE | EPOLLET, handler);
  }

  /** Before the descriptor is closed: one that another process has too would stay in the set. */
  remove(fd: number): void {
    if (this.#handlers.delete(fd)) libc().epoll_ctl(this.fd, EpollControl.DELETE, fd, null);
  }

  /** Calls back once, in under a second. It takes the place of the last such call. */
  setTimer(millis: number, handler: () => void): void {
    if (this.#timer === undefined) {
      this.#timer = check(() => libc().timerfd_create(CLOCK_MONOTONIC, O_CLOEXEC), "create a timer");
      this.addEdge(this.#timer);
    }
    const times = new Int32Array(TIMER.words);
    times[TIMER.nanosWord] = millis * NANOS_PER_MILLI;
    this.#handlers.set(this.#timer, handler);
    libc().timerfd_settime(this.#timer, 0, times, null);
  }

  /** Runs the handlers that are due, without waiting. Returns whether there were any. */
  dispatch(): boolean {
    const seen = this.#seen;
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const count = libc().epoll_wait(this.fd, seen, MAX_EVENTS, 0);
      if (count <= 0) return round > 0;
      for (let index = 0; index < count; index++) {
        this.#handlers.get(seen[index * EpollEvent.WORDS + EpollEvent.FD_WORD] as number)?.();
      }
    }
    return true;
  }

  close(): void {
    this.#handlers.clear();
    if (this.#timer !== undefined) closeSync(this.#timer);
    closeSync(this.fd);
  }

  #add(fd: number, events: number, handler: () => void): void {
    const event = Int32Array.of(events, fd, 0);
    check(() => libc().epoll_ctl(this.fd, EpollControl.ADD, fd, event), "wait for events");
    this.#handlers.set(fd, handler);
  }
}
