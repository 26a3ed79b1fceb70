/**
 * Real time and real waits. A test's fake timers replace `setTimeout`, `setImmediate` and `performance`, often before
 * this module is loaded, and the card must go on running under them. So every wait is an `Atomics.waitAsync`.
 */
import { nodeModule } from "./host.js";

const realPerformance = nodeModule("perf_hooks")?.performance ?? performance;
/** For a browser that has no `Atomics.waitAsync`. */
const startTimer = globalThis.setTimeout.bind(globalThis);
const POLL_MILLIS = 1;

/** `performance.now()`: milliseconds since TIME_ORIGIN. */
export const realMillis: () => number = realPerformance.now.bind(realPerformance);
/** In milliseconds since 1970. */
export const TIME_ORIGIN: number = realPerformance.timeOrigin;

let pendingWaits = 0;
/** Only in Node can a port be referenced. */
let anchor: { port1: object & { ref?(): void; unref?(): void } } | undefined;
let idleWord: Int32Array | undefined;
let yieldWord: Int32Array | undefined;

function hasWaitAsync(): boolean {
  return typeof SharedArrayBuffer === "function" && typeof Atomics.waitAsync === "function";
}

function newWord(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
}

/** A pending `Atomics.waitAsync` does not keep Node's event loop alive. A referenced message port does. */
async function keepAliveUntil(wait: Promise<unknown>): Promise<void> {
  const Channel = nodeModule("worker_threads")?.MessageChannel ?? globalThis.MessageChannel;
  anchor ??= Channel && new Channel();
  if (pendingWaits++ === 0) anchor?.port1.ref?.();
  await wait;
  if (--pendingWaits === 0) anchor?.port1.unref?.();
}

/** Resolves when the word is notified or no longer holds `value`, or after `millis`. It may resolve early. */
export async function waitWhile(words: Int32Array, index: number, value: number, millis: number): Promise<void> {
  if (!hasWaitAsync()) return delay(POLL_MILLIS);
  const wait = Atomics.waitAsync(words, index, value, millis);
  if (wait.async) await keepAliveUntil(wait.value);
}

export function delay(millis: number): Promise<void> {
  if (!hasWaitAsync()) return new Promise((resolve) => startTimer(resolve, millis));
  idleWord ??= newWord();
  return millis > 0 ? waitWhile(idleWord, 0, 0, millis) : yieldToEventLoop();
}

/** Lets timers, signals and I/O run in a loop that would otherwise only ever await promises. */
export function yieldToEventLoop(): Promise<void> {
  if (!hasWaitAsync()) return delay(0);
  yieldWord ??= newWord();
  // A notified wait is resolved by a task, in the event loop's next turn.
  const wait = waitWhile(yieldWord, 0, 0, Number.POSITIVE_INFINITY);
  Atomics.notify(yieldWord, 0);
  return wait;
}

/** Calls back once, after `millis`, which is over 0. Until then, the timer keeps Node alive only if `keepsAlive`. */
function schedule(millis: number, callback: () => void, keepsAlive: boolean): () => void {
  const word = hasWaitAsync() ? newWord() : undefined;
  const wait = word ? Promise.resolve(Atomics.waitAsync(word, 0, 0, millis).value) : delay(millis);
  let isCancelled = false;
  void (keepsAlive ? keepAliveUntil(wait) : wait).then(() => isCancelled || callback());
  return () => {
    isCancelled = true;
    if (word) Atomics.notify(word, 0);
  };
}

/** Like `setTimeout`. Returns the function that cancels it. */
export function after(millis: number, callback: () => void): () => void {
  return schedule(millis, callback, true);
}

/** Like `setInterval`, but it does not keep Node alive. Returns the function that cancels it. */
export function every(millis: number, callback: () => void): () => void {
  const tick = (): void => {
    cancel = schedule(millis, tick, false);
    callback();
  };
  let cancel = schedule(millis, tick, false);
  return () => cancel();
}
