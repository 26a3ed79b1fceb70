/** The sleeper's side of the wake-up protocol, for JavaScript that must leave its thread free. */

import { Mode, Waker } from "../abi/records/bus.js";
import type { Instance } from "./instance.js";

/** One waker's sleeper. The steps are those of assembly/ring/waker.ts, which says why no wake-up is lost. */
export class Sleeper {
  readonly #instance: Instance;
  readonly #waker: number;
  readonly #mode: number;

  constructor(instance: Instance, waker: number) {
    this.#instance = instance;
    this.#waker = waker;
    this.#mode = waker + Waker.offsets.mode;
  }

  /**
   * Runs `poll` once. If that did no work, sleeps until a kick or for `patienceMillis()`.
   * Resolves to whether there was work.
   */
  async pollOrSleep(poll: () => number, patienceMillis: () => number): Promise<boolean> {
    const { exports } = this.#instance;
    exports.announceSleep(this.#waker);
    const hadWork = poll() > 0;
    const millis = patienceMillis();
    if (!hadWork && exports.commitToSleep(this.#waker))
      await this.#instance.waitWhile(this.#mode, Mode.SLEEPING, millis);
    exports.resume(this.#waker);
    return hadWork;
  }

  /** Ends the sleep early. */
  rouse(): void {
    this.#instance.exports.request(this.#waker, 0);
  }
}
