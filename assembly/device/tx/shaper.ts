// Rate limits delay the fetching of descriptors; they never drop.
import { Shaper } from "../../generated/Shaper";
import { TxQueue } from "../../generated/TxQueue";
import { Worker } from "../worker";

const UNITS_PER_NANO: f64 = 256;
/** Unused time that may be made up for, so that a worker which wakes late still reaches the rate. */
const ALLOWANCE_NANOS: f64 = 2_000_000;

function readyAt(shaper: Shaper): f64 {
  return shaper.exists ? <f64>atomic.load<u64>(shaper.readyAtAddress) / UNITS_PER_NANO : 0;
}

export function isWithinRate(worker: Worker, queue: TxQueue): bool {
  const ready = max(readyAt(queue.functionShaper), readyAt(queue.classShaper));
  if (ready <= worker.now) return true;
  worker.wakeAt(ready);
  return false;
}

/** How many bytes may go before the next packet has to wait. */
function creditOf(shaper: Shaper, time: f64): f64 {
  return shaper.exists ? min(time - readyAt(shaper), ALLOWANCE_NANOS) / shaper.nanosPerByte : Infinity;
}

/** Ends the worker's burst with the frame that uses up the queue's credit. */
export function trimToRate(worker: Worker, queue: TxQueue): void {
  const burst = worker.burst;
  let credit = min(creditOf(queue.functionShaper, worker.now), creditOf(queue.classShaper, worker.now));
  let frame = burst.first;
  do {
    credit -= <f64>frame.length;
    frame = frame.next;
  } while (frame !== burst.end && credit >= 0);
  burst.end = frame;
}

function charge(shaper: Shaper, time: f64, bytes: u64): void {
  if (!shaper.exists) return;
  const earliest = <u64>(max(0, time - ALLOWANCE_NANOS) * UNITS_PER_NANO);
  const cost = <u64>(<f64>bytes * shaper.nanosPerByte * UNITS_PER_NANO);
  let seen = atomic.load<u64>(shaper.readyAtAddress);
  while (true) {
    const found = atomic.cmpxchg<u64>(shaper.readyAtAddress, seen, max(seen, earliest) + cost);
    if (found === seen) return;
    seen = found;
  }
}

export function chargeRate(worker: Worker, queue: TxQueue, bytes: u64): void {
  charge(queue.functionShaper, worker.now, bytes);
  charge(queue.classShaper, worker.now, bytes);
}
