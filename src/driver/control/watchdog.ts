import { NANOS_PER_MILLI } from "../../engine/units.js";
import type { Lcore } from "../memory/lcore.js";
import type { PortControl } from "./port-control.js";

/** Progress is sampled, so a stall is noticed up to two of these parts of the timeout late. */
const LOOKS_PER_TIMEOUT = 8;

/** Notices a Tx queue that has packets in flight and completes none. */
export class Watchdog {
  /** 0 turns it off. */
  millis = 0;
  /** By sender: how many packets it had completed, and since when. */
  readonly #waiting = new Map<number, { completed: bigint; since: number }>();
  #nextLook = 0;

  constructor(
    readonly lcore: Lcore,
    readonly controls: readonly PortControl[],
  ) {}

  /** After a recovery. */
  restart(): void {
    this.#waiting.clear();
  }

  hasExpired(): boolean {
    const now = this.lcore.instance.now();
    const timeout = this.millis * NANOS_PER_MILLI;
    if (now < this.#nextLook) return false;
    this.#nextLook = now + timeout / LOOKS_PER_TIMEOUT;
    this.lcore.reap();
    for (const { address, sent, completed, isRunning } of this.controls.flatMap(({ rings }) => rings.senders)) {
      const last = this.#waiting.get(address);
      if (!isRunning || sent === completed) this.#waiting.delete(address);
      else if (last?.completed !== completed) this.#waiting.set(address, { completed, since: now });
      else if (now - last.since >= timeout) return true;
    }
    return false;
  }
}
