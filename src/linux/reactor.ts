import { constants } from "node:os";
import { setImmediate } from "node:timers/promises";
import { NANOS_PER_MILLI } from "../engine/units.js";
import { check, libc } from "./system.js";

export const READABLE = 0x1;
export const WRITABLE = 0x4;
export const HUNG_UP = 0x10;

/** A descriptor to wait on. Errors and hang-ups make it ready whatever its `events` are. */
export interface Watch {
  readonly fd: number;
  /** Read before each wait. */
  readonly events: number;
  onReady(events: number): void;
}

/** A `struct pollfd` is two words: the descriptor, then the wanted and the seen events. */
const POLLFD_WORDS = 2;
const SEEN_SHIFT = 16;
/** The longest that Node's own event loop (signals, streams, timers) is kept waiting. */
const YIELD_MILLIS = 100;

/** A `struct timespec` of under a second, as four words. */
const timeout = new Int32Array(4);
const NANOS_WORD = 2;

function poll(pollfds: Int32Array, count: number, nanos: number): number {
  timeout[NANOS_WORD] = nanos;
  return check(() => libc().ppoll(pollfds, count, timeout, null), "wait for events", constants.errno.EINTR);
}

/** Whether one of the events holds for a descriptor now, or comes to within this long. */
export function isReady(fd: number, events: number, nanos: number = 0): boolean {
  const pollfd = Int32Array.of(fd, events);
  poll(pollfd, 1, nanos);
  return (((pollfd[1] as number) >>> SEEN_SHIFT) & events) !== 0;
}

/**
 * Waits on descriptors with ppoll. Node's event loop cannot take its place: that passes no
 * descriptors over sockets, and its timers are a thousand times too coarse for interrupt moderation.
 */
export class Reactor {
  /** Replaced, never changed, so that a handler may add and remove watches. */
  #watches: readonly Watch[] = [];
  #pollfds = new Int32Array(0);

  add(watch: Watch): void {
    this.#watches = [...this.#watches, watch];
  }

  remove(watch: Watch): void {
    this.#watches = this.#watches.filter((other) => other !== watch);
  }

  /** Waits at most this long, then calls the handler of each ready descriptor. Returns how many were ready. */
  turn(nanos: number): number {
    const watches = this.#watches;
    if (this.#pollfds.length < watches.length * POLLFD_WORDS) {
      this.#pollfds = new Int32Array(watches.length * POLLFD_WORDS);
    }
    const pollfds = this.#pollfds;
    watches.forEach((watch, index) => {
      pollfds[index * POLLFD_WORDS] = watch.fd;
      pollfds[index * POLLFD_WORDS + 1] = watch.events;
    });
    const ready = poll(pollfds, watches.length, Math.max(0, Math.min(nanos, YIELD_MILLIS * NANOS_PER_MILLI)));
    if (ready === 0) return 0;
    watches.forEach((watch, index) => {
      const seen = (pollfds[index * POLLFD_WORDS + 1] as number) >>> SEEN_SHIFT;
      if (seen !== 0 && this.#watches.includes(watch)) watch.onReady(seen);
    });
    return ready;
  }

  /** Alternates between `work`, which returns the nanoseconds it can wait, and waiting, until the signal fires. */
  async run(work: () => number, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const yieldAt = performance.now() + YIELD_MILLIS;
      do this.turn(work());
      while (performance.now() < yieldAt);
      await setImmediate();
    }
  }
}
