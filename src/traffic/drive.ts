/** Runs a polling loop without starving the event loop. */

import { delay, realMillis, yieldToEventLoop } from "../engine/timers.js";
import { NANOS_PER_MILLI } from "../engine/units.js";
import type { Nic } from "../nic/nic.js";

export interface Pollable {
  readonly isDone: boolean;
  /** How long it can do without a poll, if nothing arrives. */
  readonly idleNanos: number;
  /** Returns how much it did. */
  poll(): number;
}

/** A turn of the event loop delays frames by some microseconds, so a busy loop seldom takes one. */
const TURN_MILLIS = 5;
/** Reading the time costs as much as several frames do. */
const POLLS_A_LOOK = 32;
/** With nothing to do for this long, it may be waiting for something on its own thread, such as a wire's timer. */
const YIELD_AFTER_MILLIS = 0.1;
/** With nothing to do for this long, a nap adds little to any latency. */
const NAP_AFTER_MILLIS = 20;
const NAP_MILLIS = 1;
/** A nap may last several times as long as was asked. */
const NAP_MARGIN = 4;

/** Polls until it is time to give way. Returns for how many milliseconds there has been no work, given that for before. */
function takeTurn(work: Pollable, quietBefore: number): number {
  const start = realMillis();
  let lastWork = start - quietBefore;
  for (;;) {
    let done = 0;
    for (let polls = 0; polls < POLLS_A_LOOK && !work.isDone; polls++) done += work.poll();
    const now = realMillis();
    if (done > 0) lastWork = now;
    const isIdle = now - lastWork >= YIELD_AFTER_MILLIS && work.idleNanos >= YIELD_AFTER_MILLIS * NANOS_PER_MILLI;
    if (work.isDone || isIdle || now - start >= TURN_MILLIS) return now - lastWork;
  }
}

/** Polls until the work is done, and calls `betweenTurns` each time before it gives way. */
export async function drive(nic: Nic, work: Pollable, betweenTurns: () => void): Promise<void> {
  // Time on an injected clock does not pass during a nap.
  const canNap = nic.parts.config.clock === undefined;
  for (let quiet = 0; ; ) {
    betweenTurns();
    quiet = takeTurn(work, quiet);
    if (work.isDone) return;
    const isResting = quiet >= NAP_AFTER_MILLIS && work.idleNanos >= NAP_MARGIN * NAP_MILLIS * NANOS_PER_MILLI;
    await (canNap && isResting ? delay(NAP_MILLIS) : yieldToEventLoop());
  }
}
