// A worker's life: obey the control plane, poll, and sleep when there is nothing to do.
import { now } from "../clock";
import { Mode, Order, Request } from "../generated/constants";
import { pollOnce } from "./poll";
import { Worker } from "./worker";

/** Enough for the largest ring, so that one call drains it, yet bounded while other threads keep sending. */
const MAX_PASSES: u32 = 256;
/** Some tens of microseconds: about what it costs to sleep and be woken. */
const IDLE_POLLS_BEFORE_SLEEP: u32 = 8192;
/** Returning to JavaScript now and then lets the runtime swap in optimised code and notice that the memory has grown. */
const POLLS_PER_CALL: u32 = 4 * IDLE_POLLS_BEFORE_SLEEP;
const FOREVER: i64 = -1;

/** The bit is cleared before the order is read, so an order that changes meanwhile is read again. */
function takeRequests(worker: Worker): void {
  const requests = worker.waker.takeRequests();
  if (requests === 0) return;
  worker.deferred |= requests;
  if (!(requests & Request.CONTROL)) return;
  const sequence = atomic.load<u32>(worker.sequenceAddress);
  worker.obeying = atomic.load<u32>(worker.orderAddress);
  atomic.store<u32>(worker.acknowledgedAddress, sequence);
  atomic.notify(worker.acknowledgedAddress, -1);
}

/** Polls until the rings are drained or pushed back, and returns how much it did. */
export function poll(worker: Worker): u32 {
  let work: u32 = 0;
  worker.journal.isShortOfWindows = false;
  for (let pass: u32 = 0; pass < MAX_PASSES; pass++) {
    takeRequests(worker);
    if (worker.obeying !== Order.RUN) break;
    work += pollOnce(worker);
    if (!worker.hasMore || worker.journal.isShortOfWindows) break;
  }
  return work;
}

/** As of the last poll; infinity if only a doorbell or a frame can bring work. */
export function nanosUntilDue(worker: Worker): f64 {
  if (worker.obeying !== Order.RUN) return Infinity;
  if (worker.hasMore || atomic.load<u32>(worker.waker.requestsAddress)) return 0;
  const due = min(worker.due, worker.interruptsDue);
  return due === Infinity ? due : max(0, due - now());
}

/** Announces sleep and takes the last look. False if that found work. */
export function prepareToSleep(worker: Worker): bool {
  worker.waker.announceSleep();
  if (poll(worker) === 0 && worker.obeying !== Order.EXIT) return true;
  worker.waker.resume();
  return false;
}

export function sleep(worker: Worker): void {
  const nanos = nanosUntilDue(worker);
  if (worker.waker.commitToSleep()) {
    atomic.wait<i32>(worker.waker.modeAddress, Mode.SLEEPING, nanos === Infinity ? FOREVER : <i64>nanos);
  }
  worker.waker.resume();
}

/** A thread calls this until it returns false. */
export function run(worker: Worker): bool {
  let idlePolls: u32 = 0;
  for (let polls: u32 = 0; polls < POLLS_PER_CALL; polls++) {
    if (poll(worker) > 0) idlePolls = 0;
    else if (worker.obeying !== Order.RUN || ++idlePolls === IDLE_POLLS_BEFORE_SLEEP) {
      if (prepareToSleep(worker)) sleep(worker);
      break;
    }
  }
  return worker.obeying !== Order.EXIT;
}
