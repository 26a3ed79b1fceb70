/** Lends queue pairs to an application's own threads. */

import { Lcore as LcoreRecord, LcoreState } from "../../abi/records/driver.js";
import { InterruptLine, type InterruptWiring } from "../../engine/bus.js";
import { nicClosed, UnavailableError } from "../../engine/errors.js";
import { Instance, realClock } from "../../engine/instance.js";
import type { PacketTypes } from "../control/negotiate.js";
import type { PortControl } from "../control/port-control.js";
import type { Driver } from "../driver.js";
import type { LcorePlan } from "../memory/layout.js";
import { Lcore } from "../memory/lcore.js";
import { Burst } from "../packets/burst.js";
import { type Pair, RxQueue, TxQueue } from "./queues.js";

/** Post it to a thread, which passes it to `attachQueues`. What it holds is private. */
export interface SharedQueues {
  /** Not for use by applications. */
  readonly splitq: unknown;
}

interface Loan {
  readonly module: WebAssembly.Module;
  readonly memory: WebAssembly.Memory;
  readonly epoch: number;
  /** The lcore's state while this loan, and no later one, is on offer. */
  readonly offer: number;
  readonly lcore: LcorePlan;
  readonly canPace: boolean;
  readonly moderation: "dynamic" | number;
  readonly packetTypes: PacketTypes;
  readonly pairs: readonly { sender: number; receiver: number; wiring: InterruptWiring }[];
}

/** Queue pairs on the thread that they were shared with, in the order in which they were named. */
export interface AttachedQueues {
  /** The transmit queues. */
  readonly tx: readonly TxQueue[];
  /** The receive queues. */
  readonly rx: readonly RxQueue[];
  /** False once they are detached, or their NIC is closed or has failed. From then on the queues throw. */
  readonly isOpen: boolean;
  /** A burst for 1 to 4096 packets, for use with these queues. */
  createBurst(capacity: number): Burst;
  /** Frees this thread's bursts and gives the queues back. */
  detach(): void;
}

let offers = 0;

function stateOf({ record }: LcorePlan): number {
  return record + LcoreRecord.offsets.state;
}

/** Queues that share a ring have to stay on one thread. */
function checkWholeGroups({ host: { config }, all }: PortControl, indexes: readonly number[]): void {
  for (const sharers of [config.txQueuesPerCompletionQueue, config.rxQueuesPerBufferQueue]) {
    const groups = indexes.map((index) => Math.floor(index / sharers));
    const left = all.find((index) => !indexes.includes(index) && groups.includes(Math.floor(index / sharers)));
    if (left !== undefined)
      throw new RangeError(`queue ${left} shares a ring with these queues, so it must go with them`);
  }
}

export function shareQueues(
  driver: Driver,
  control: PortControl,
  indexes: readonly number[],
  epoch: number,
): SharedQueues {
  const { instance, lcore: home, config } = driver;
  // The lcore about to be lent may be the one that other queues came back from.
  for (const pair of control.pairs) pair.reclaim?.();
  control.assertHome(indexes);
  checkWholeGroups(control, indexes);
  const lcore = driver.plan.lcores[1 + control.index * control.all.length + (indexes[0] ?? 0)] as LcorePlan;
  const away = new UnavailableError(
    "shared",
    `queues ${indexes.join(", ")} are shared with another thread until it detaches them`,
  );
  const pairs = indexes.map((index) => {
    const pair = control.pairs[index] as Pair;
    const sender = control.plan.senders[index]?.record ?? 0;
    home.senders.delete(sender);
    pair.refusal = away;
    pair.reclaim = (): void => {
      if (pair.refusal !== away || instance.load(stateOf(lcore)) !== LcoreState.FREE) return;
      pair.refusal = undefined;
      home.senders.add(sender);
    };
    return { sender, receiver: control.plan.receivers[index]?.record ?? 0, wiring: pair.line.wiring };
  });
  const offer = LcoreState.FIRST_OFFER + offers++;
  instance.store(stateOf(lcore), offer);
  const { module, memory } = instance;
  const loan: Loan = {
    module,
    memory,
    epoch,
    offer,
    lcore,
    pairs,
    canPace: config.pacing,
    moderation: config.moderation,
    packetTypes: home.packetTypes,
  };
  return { splitq: loan };
}

/** Ends the `for await` loops of all threads. */
export function recallQueues({ instance, plan }: Driver): void {
  for (const lcore of plan.lcores.slice(1)) instance.store(stateOf(lcore), LcoreState.CLOSED);
}

/** Takes over the queue pairs that `nic.share` lent. */
export function attachQueues(shared: SharedQueues): AttachedQueues {
  const loan = shared?.splitq as Loan | undefined;
  if (!(loan?.memory instanceof WebAssembly.Memory)) throw new TypeError("attachQueues takes what nic.share returned");
  const instance = new Instance(loan.module, loan.memory, realClock(loan.epoch));
  const state = stateOf(loan.lcore);
  if (!instance.exchange(state, loan.offer, LcoreState.ATTACHED)) {
    if (instance.load(state) === LcoreState.CLOSED) throw nicClosed();
    throw new UnavailableError("shared", "these queues have been attached already");
  }
  instance.staging = loan.lcore.staging;
  const lcore = new Lcore(instance, loan.lcore, loan.canPace);
  lcore.packetTypes = loan.packetTypes;
  let isAttached = true;
  // The queues throw only once this thread has seen the close, so that a loop which asks first never races it.
  const isOpen = (): boolean => {
    if (isAttached && instance.load(state) === LcoreState.ATTACHED) return true;
    for (const { pair } of queues) pair.refusal ??= nicClosed();
    return false;
  };
  const waiting = { isOpen, keepRunning: () => (): void => {}, poll: (): void => {} };
  const queues = loan.pairs.map(({ sender, receiver, wiring }) => {
    const pair: Pair = {
      lcore,
      refusal: undefined,
      line: new InterruptLine(instance, wiring),
      moderation: loan.moderation,
      waiting,
    };
    lcore.senders.add(sender);
    return { pair, tx: new TxQueue(pair, sender), rx: new RxQueue(pair, receiver) };
  });
  return {
    tx: queues.map(({ tx }) => tx),
    rx: queues.map(({ rx }) => rx),
    get isOpen(): boolean {
      return isOpen();
    },
    createBurst: (capacity: number): Burst => new Burst(lcore, capacity),
    detach(): void {
      if (!isAttached) return;
      isAttached = false;
      const refusal = new UnavailableError("detached", "these queues have been detached");
      lcore.close(refusal);
      for (const { pair } of queues) {
        pair.refusal = refusal;
        pair.line.rouse();
      }
      instance.exchange(state, LcoreState.ATTACHED, LcoreState.FREE);
    },
  };
}
