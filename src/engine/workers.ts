import type { View } from "../abi/layout.js";
import { Mode, Request, Waker } from "../abi/records/bus.js";
import { Order, Worker } from "../abi/records/worker.js";
import type { Engine } from "./engine.js";
import { codeOf, messageOf } from "./errors.js";
import { startThread, type Thread } from "./thread.js";

export type WorkerRecord = View<typeof Worker>;

/** Far longer than any burst takes, even on a machine that is swapping. */
const ANSWER_MILLIS = 10_000;
/** How often a wait looks whether the thread has died. */
const CHECK_MILLIS = 50;

/** A device worker died, or did not answer in time. The NIC can only be closed. */
export class WorkerError extends Error {
  /** Always "WorkerError". */
  override readonly name = "WorkerError";
  /** Which worker it was, from 0. */
  readonly worker: number;

  /** @internal */
  constructor(worker: number, problem: string) {
    super(`device worker ${worker} ${problem}`);
    this.worker = worker;
  }
}

/** Runs worker records on threads, and reaches them by requests and kicks. */
export class Workers {
  failure: WorkerError | undefined;
  onFailure: (error: WorkerError) => void = () => {};
  readonly threads: Thread[] = [];
  #pauses = 0;
  #paused: Promise<void> = Promise.resolve();
  #isQuiet = true;
  #isClosing = false;

  constructor(
    readonly engine: Engine,
    readonly records: readonly WorkerRecord[],
    readonly answerMillis = ANSWER_MILLIS,
  ) {}

  /** No thread is touching rings, so records and tables may be changed. */
  get isQuiet(): boolean {
    return this.#isQuiet;
  }

  /** Resolves once every thread is running. They count as running from the call on, so a pause may follow at once. */
  async start(): Promise<void> {
    const { module, memory, epoch } = this.engine;
    this.#isQuiet = false;
    for (const { address, index } of this.records) {
      const onEnd = (cause: string): void => void this.#fail(index, `died: ${cause}`);
      const thread = startThread({ module, memory, epoch, worker: address }, onEnd).catch((error: unknown) => {
        const advice = codeOf(error) === "ERR_ACCESS_DENIED" ? " (Node's permission model needs --allow-worker)" : "";
        this.#fail(index, `cannot start: ${messageOf(error)}${advice}`);
      });
      this.threads.push({ terminate: async (): Promise<void> => (await thread)?.terminate() });
    }
    await this.order(Order.RUN, { wakesSleepers: true });
  }

  /** Gives every worker the order, and resolves when each has taken it or is asleep and will take it first thing. */
  async order(order: number, { wakesSleepers }: { wakesSleepers: boolean }): Promise<void> {
    const awaited = this.records.filter((record) => this.#post(record, order, wakesSleepers));
    await Promise.all(awaited.map((record) => this.#acknowledgement(record)));
  }

  /** Pauses nest. Each is ended by `resume`, even if it rejects. */
  pause(): Promise<void> {
    if (this.#pauses++ === 0 && this.threads.length > 0) {
      this.#paused = this.order(Order.PAUSE, { wakesSleepers: false }).then(() => {
        this.#isQuiet = true;
      });
    }
    return this.#paused;
  }

  resume(): void {
    if (--this.#pauses > 0 || this.threads.length === 0) return;
    this.#isQuiet = false;
    for (const record of this.records) this.#post(record, Order.RUN, true);
  }

  /** Stops each worker between two bursts if it still answers, and by force if not. */
  async close(): Promise<void> {
    if (this.threads.length === 0) return;
    this.#isClosing = true;
    await this.order(Order.EXIT, { wakesSleepers: true }).catch(() => {});
    await Promise.all(this.threads.splice(0).map((thread) => thread.terminate()));
    this.#isQuiet = true;
  }

  /** Parameters, then the bit, then the mode: see assembly/ring/waker.ts. False if a sleeper was left alone. */
  #post(record: WorkerRecord, order: number, wakesSleepers: boolean): boolean {
    const { engine } = this;
    const waker = record.waker.address;
    engine.store(record.address + Worker.offsets.order, order);
    engine.store(record.address + Worker.offsets.sequence, record.sequence + 1);
    Atomics.or(engine.words, (waker + Waker.offsets.requests) >>> 2, Request.CONTROL);
    if (!wakesSleepers && engine.load(waker + Waker.offsets.mode) === Mode.SLEEPING) return false;
    engine.exports.request(waker, Request.CONTROL);
    return true;
  }

  async #acknowledgement(record: WorkerRecord): Promise<void> {
    const address = record.address + Worker.offsets.acknowledged;
    const { sequence } = record;
    // Waits are counted, not the time of day: this thread may itself have been held up.
    for (let waits = 0; ; waits++) {
      if (this.failure) throw this.failure;
      const seen = this.engine.load(address);
      if (((seen - sequence) | 0) >= 0) return;
      if (waits * CHECK_MILLIS > this.answerMillis) {
        throw this.#fail(record.index, `did not answer within ${this.answerMillis} ms`);
      }
      await this.engine.waitWhile(address, seen, CHECK_MILLIS);
    }
  }

  #fail(index: number, problem: string): WorkerError {
    const error = new WorkerError(index, problem);
    if (!this.#isClosing && !this.failure) {
      this.failure = error;
      this.onFailure(error);
    }
    return error;
  }
}
