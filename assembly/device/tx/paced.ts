// Fetches the packets whose departure time has come from the pacers of all of a worker's queues, in time order.
import { Limit, TxFeature } from "../../generated/constants";
import { TxQueue } from "../../generated/TxQueue";
import { wordAt } from "../../ring/tables";
import { isTaken, Outcome } from "../outcome";
import { Worker } from "../worker";
import { appendJob, joinsBurst, noteExtras } from "./fetch";
import { decode, heed } from "./job";
import { earliest, loadEarliest, setAside, settleAside } from "./pacer";
import { beginBurst, sendAlone, sendBurst } from "./send";
import { closeTx, holdsPaced, openTx } from "./serve";
import { isWithinRate } from "./shaper";

function dueOf(queue: TxQueue): f64 {
  return queue.exists ? earliest(queue.pacer).due : Infinity;
}

/** The queue, other than `except`, whose next packet is due first; or none. */
function findEarliest(worker: Worker, except: TxQueue): TxQueue {
  let found = changetype<TxQueue>(0);
  for (let index: u32 = 0; index < worker.activeCount; index++) {
    const queue = wordAt<TxQueue>(worker.activeQueues, index);
    if (queue === except || !holdsPaced(queue) || queue.label.halted || queue.features & TxFeature.STALLED) continue;
    if (queue.features & TxFeature.SHAPED && !isWithinRate(worker, queue)) continue;
    if (!found.exists || dueOf(queue) < dueOf(found)) found = queue;
  }
  return found;
}

/** As `fetchBurst` does, for the packets that are due by `time`. Those in the burst are set aside in the pacer. */
function fetchDue(worker: Worker, queue: TxQueue, time: f64): Outcome {
  const pacer = queue.pacer;
  do {
    loadEarliest(pacer, worker.job);
    const outcome = decode(worker, queue);
    if (outcome !== Outcome.DONE || !joinsBurst(worker, queue)) return outcome;
    noteExtras(appendJob(worker, queue), worker.job, false);
    setAside(pacer);
  } while (pacer.count > 0 && earliest(pacer).due <= time && worker.burst.hasRoom);
  return Outcome.DONE;
}

function releaseBurst(worker: Worker, queue: TxQueue, time: f64): Outcome {
  const burst = worker.burst;
  beginBurst(worker, queue);
  const fetched = fetchDue(worker, queue, time);
  const count = burst.count;
  if (count > 0) {
    const reached = sendBurst(worker, queue);
    settleAside(queue.pacer, count, burst.first.distanceTo(reached));
    return reached === burst.end ? Outcome.DONE : Outcome.PUSHED_BACK;
  }
  if (fetched !== Outcome.DONE) return heed(worker, queue, fetched);
  const outcome = sendAlone(worker, queue, false);
  if (isTaken(outcome)) {
    setAside(queue.pacer);
    settleAside(queue.pacer, 1, 1);
  }
  return outcome;
}

export function releasePaced(worker: Worker): void {
  const none = changetype<TxQueue>(0);
  const before = worker.work;
  for (let queue = findEarliest(worker, none); queue.exists; queue = findEarliest(worker, none)) {
    if (dueOf(queue) > worker.now) {
      worker.wakeAt(dueOf(queue));
      return;
    }
    if (worker.work - before >= Limit.BURST) {
      worker.hasMore = true;
      return;
    }
    if (openTx(worker, queue) !== Outcome.DONE) return;
    const outcome = releaseBurst(worker, queue, min(worker.now, dueOf(findEarliest(worker, queue))));
    closeTx(worker, queue);
    if (outcome === Outcome.PUSHED_BACK) return;
  }
}
