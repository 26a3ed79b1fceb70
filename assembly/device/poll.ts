// One pass of a worker over everything that it owns.
import { Request, WireMode } from "../generated/constants";
import { RxQueue } from "../generated/RxQueue";
import { TxQueue } from "../generated/TxQueue";
import { trapOf } from "../ring/doorbell";
import { FrameRing } from "../ring/frame-ring";
import { setWordAt, wordAt } from "../ring/tables";
import { Link } from "../wires/link";
import { fireDueInterrupts } from "./interrupts";
import { Outcome } from "./outcome";
import { flushDueMerges } from "./rx/coalesce";
import { closeRxQueues } from "./rx/queue";
import { serveInbox } from "./rx/receive";
import { releasePaced } from "./tx/paced";
import { serveTx } from "./tx/serve";
import { serveLink } from "./wire/ingress";
import { Worker } from "./worker";

/** A queue that is idle for this many polls is parked: it costs nothing until its doorbell rings. */
const POLLS_BEFORE_PARKING: u32 = 256;

function unparkQueues(worker: Worker): void {
  for (let index: u32 = 0; index < worker.txQueueCount; index++) {
    const queue = wordAt<TxQueue>(worker.txQueues, index);
    if (queue.isActive || atomic.load<u32>(trapOf(queue.doorbell).parkedAddress)) continue;
    queue.isActive = true;
    queue.idlePolls = 0;
    setWordAt<TxQueue>(worker.activeQueues, worker.activeCount++, queue);
  }
}

/** The trap is set one poll before the queue leaves the list, so a doorbell in between is seen one way or the other. */
function staysActive(queue: TxQueue): bool {
  const polls = ++queue.idlePolls;
  if (polls < POLLS_BEFORE_PARKING || queue.neverParks) return true;
  const parked = trapOf(queue.doorbell).parkedAddress;
  if (polls === POLLS_BEFORE_PARKING) atomic.store<u32>(parked, 1);
  else if (atomic.load<u32>(parked)) queue.isActive = false;
  else queue.idlePolls = 0;
  return queue.isActive;
}

function serveTxQueues(worker: Worker): void {
  for (let index: u32 = 0; index < worker.activeCount; ) {
    const queue = wordAt<TxQueue>(worker.activeQueues, index);
    const before = worker.work;
    if (serveTx(worker, queue) === Outcome.PUSHED_BACK || worker.work !== before) queue.idlePolls = 0;
    else if (!staysActive(queue)) {
      setWordAt<TxQueue>(worker.activeQueues, index, wordAt<TxQueue>(worker.activeQueues, --worker.activeCount));
      continue;
    }
    index++;
  }
}

function serveLinks(worker: Worker): void {
  const card = worker.card;
  for (let index = worker.index; index < card.linkCount; index += card.workerCount) {
    serveLink(worker, wordAt<Link>(card.links, index));
  }
}

function serveInboxes(worker: Worker): void {
  for (let index: u32 = 0; index < worker.card.workerCount; index++) {
    if (index === worker.index) continue;
    const taken = serveInbox(worker, wordAt<FrameRing>(worker.inboxes, index));
    worker.work += taken;
  }
}

function publishOutboxes(worker: Worker): void {
  worker.hasHandedOff = false;
  for (let index: u32 = 0; index < worker.card.workerCount; index++) {
    if (index !== worker.index) wordAt<FrameRing>(worker.outboxes, index).publish();
  }
}

/** Makes everything that the worker has written visible. */
export function finishPoll(worker: Worker): void {
  closeRxQueues(worker);
  for (; worker.sentLinks !== 0; worker.sentLinks &= worker.sentLinks - 1) {
    wordAt<Link>(worker.card.links, ctz(worker.sentLinks)).publish(worker.index);
  }
  if (worker.hasHandedOff) publishOutboxes(worker);
  if (worker.journal.count > 0) worker.journal.flush();
  worker.knowsTime = false;
}

/** Returns how much it did. */
export function pollOnce(worker: Worker): u32 {
  const requests = worker.deferred;
  worker.deferred = 0;
  worker.work = 0;
  worker.hasMore = false;
  worker.hasPaced = false;
  worker.due = Infinity;
  if (requests & Request.DOORBELL) unparkQueues(worker);
  serveTxQueues(worker);
  if (worker.hasPaced) releasePaced(worker);
  if (worker.card.wireMode !== WireMode.LOOPBACK) serveLinks(worker);
  if (worker.card.workerCount > 1) serveInboxes(worker);
  let work = worker.work;
  for (let index: u32 = 0; index < worker.mergingQueueCount; index++) {
    work += flushDueMerges(worker, wordAt<RxQueue>(worker.mergingQueues, index));
  }
  if (requests & Request.INTERRUPTS || (worker.interruptsDue !== Infinity && worker.interruptsDue <= worker.now)) {
    fireDueInterrupts(worker);
  }
  finishPoll(worker);
  return work;
}
