/** Brings a whole NIC to rest. Unlike a stopped function it drops nothing: the wire and the application are pushed back. */
import { Order } from "../abi/records/worker.js";
import type { Driver } from "../driver/driver.js";
import type { NicParts } from "../nic/assemble.js";
import type { Driven } from "./driver.js";

/** The PF first. */
export function functionsOf({ pf, driver, vfs }: NicParts): Driven[] {
  return [{ fn: pf, driver }, ...vfs.entries.values()];
}

/** Resolves once the earlier operations of a driver or administrator are done, with a function that lets later ones go on. */
function takeTurn(owner: Pick<Driver, "inTurn">): Promise<() => void> {
  return new Promise((resolve, reject) => {
    owner.inTurn(() => new Promise<void>((release) => resolve(release))).catch(reject);
  });
}

export class Pause {
  /** What `resume` does, last first. */
  readonly #undo: (() => void)[] = [];
  readonly #turns: (() => void)[] = [];

  private constructor(readonly parts: NicParts) {}

  static async begin(parts: NicParts): Promise<Pause> {
    const pause = new Pause(parts);
    const { device } = parts;
    try {
      pause.#turns.push(await takeTurn(parts.vfs.admin));
      for (const { driver } of functionsOf(parts)) pause.#turns.push(await takeTurn(driver));
      pause.#undo.push(() => device.workers.resume());
      await device.workers.pause();
      pause.#undo.push(() => device.commit());
    } catch (error) {
      pause.resume();
      throw error;
    }
    return pause;
  }

  /** From now on nothing goes into a queue or a wire, and nothing comes out. */
  seal(): void {
    const { device, runner, engine } = this.parts;
    const hold = <T extends object>(target: T, held: Partial<T>, free: Partial<T>): void => {
      Object.assign(target, held);
      this.#undo.push(() => Object.assign(target, free));
    };
    this.#undo.push(() => {
      for (const waker of [device.wire.waker, device.timekeeper]) engine.exports.request(waker, 0);
    });
    if (!runner.isThreaded) hold(device.workerFor(0), { obeying: Order.PAUSE }, { obeying: Order.RUN });
    for (const ring of [device.wire.ingress, ...device.wire.egress]) hold(ring, { isHeld: true }, { isHeld: false });
    for (const { rings } of functionsOf(this.parts).flatMap(({ driver }) => driver.controls)) {
      for (const queue of [...rings.senders, ...rings.receivers])
        hold(queue, { isRunning: false }, { isRunning: queue.isRunning });
    }
  }

  resume(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
    this.#endTurns();
  }

  /** The NIC never runs again, and what it holds stays where it is. Its wire is left for `close`. */
  async end(refusal: Error): Promise<void> {
    const stopped = Promise.all([this.parts.runner.stop(), this.parts.vfs.admin.close()]);
    for (const { driver } of functionsOf(this.parts)) driver.refuse(refusal);
    this.#undo.length = 0;
    this.#endTurns();
    await stopped;
  }

  #endTurns(): void {
    for (const release of this.#turns.splice(0)) release();
  }
}
