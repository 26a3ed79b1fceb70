/** Saves and loads a vport's queues: their configuration, their positions, their counts and the packets that they hold. */
import type { View } from "../../abi/layout.js";
import type { Traffic } from "../../abi/records/queues.js";
import { Op, QueueType } from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import { fromBase64, toBase64 } from "../../saved-state/values.js";
import type { FunctionState } from "../pci/function-state.js";
import type { SavedQueue, SavedRxQueue, SavedTxQueue, SavedVport } from "../pci/state/schema.js";
import { dispatchList } from "../virtchnl/dispatch.js";
import { readTraffic, type TrafficCounts } from "./counters.js";
import { loadMerged, loadPaced, loadProgress, saveMerged, savePaced, saveProgress } from "./in-flight-state.js";
import type { Queue } from "./queue.js";
import type { BufferQueue, RxQueue } from "./rx-queue.js";
import type { TxQueue } from "./tx-queue.js";
import type { Vport } from "./vport.js";

type SavedQueues = Pick<SavedVport, "tx" | "rx" | "completionQueues" | "bufferQueues">;

/** Every queue of a saved vport, with its type. */
export function queuesOf(saved: SavedQueues): (readonly [type: number, saved: SavedQueue])[] {
  const lists = [
    [QueueType.TX, saved.tx],
    [QueueType.RX, saved.rx],
    [QueueType.TX_COMPLETION, saved.completionQueues],
    [QueueType.RX_BUFFER, saved.bufferQueues],
  ] as const;
  return lists.flatMap(([type, list]) => list.map((queue) => [type, queue] as const));
}

function saveQueue<Info extends NonNullable<Queue["info"]>>(
  queue: Queue<Info>,
  layout: { encode(info: Info): Uint8Array },
): SavedQueue {
  const { id, isEnabled, interrupt, info, doorbell, ring, host } = queue;
  return {
    id,
    enabled: isEnabled,
    interrupt: interrupt ?? null,
    head: ring.position.next,
    phase: info ? ring.position.phase : 1,
    tail: doorbell && host.engine.load(doorbell),
    info: info ? toBase64(layout.encode(info)) : null,
  };
}

function saveTx(owner: FunctionState, queue: TxQueue): SavedTxQueue {
  const { label, traffic, segmented, tagsIgnored, progress } = queue.record;
  return {
    ...saveQueue(queue, messages.TxQueueInfo),
    halted: label.halted,
    violations: label.violations,
    traffic: readTraffic(traffic),
    segmented: Number(segmented),
    tagsIgnored: Number(tagsIgnored),
    progress: saveProgress(owner.dataPlane, progress),
    paced: savePaced(queue),
  };
}

function saveRx(queue: RxQueue): SavedRxQueue {
  const { label, traffic, coalesced } = queue.record;
  return {
    ...saveQueue(queue, messages.RxQueueInfo),
    halted: label.halted,
    violations: label.violations,
    traffic: readTraffic(traffic),
    coalesced: Number(coalesced),
    merged: saveMerged(queue),
  };
}

export function saveQueues(owner: FunctionState, vport: Vport): SavedQueues {
  return {
    tx: vport.tx.map((queue) => saveTx(owner, queue)),
    rx: vport.rx.map(saveRx),
    completionQueues: vport.completionQueues.map((queue) => ({
      ...saveQueue(queue, messages.TxQueueInfo),
      worker: queue.owner?.index ?? null,
    })),
    bufferQueues: vport.bufferQueues.map((queue) => ({
      ...saveQueue(queue, messages.RxQueueInfo),
      worker: queue.owner?.index ?? null,
      mostPosted: queue.record.peak,
      violations: queue.record.label.violations,
    })),
  };
}

function addQueue(owner: FunctionState, vport: Vport, type: number, { id, info }: SavedQueue): Queue {
  const isFree = owner.queueIdsTaken(type)[id] === false;
  ensure(isFree, `queue ${id} of type ${type} is saved twice, or is beyond this function's queues`);
  vport.addQueue(type, id);
  if (info !== null) {
    const bytes = fromBase64(info);
    const isTx = type === QueueType.TX || type === QueueType.TX_COMPLETION;
    const named = (isTx ? messages.TxQueueInfo : messages.RxQueueInfo).decode(bytes);
    ensure(named.type === type && named.queueId === id, `queue ${id} of type ${type} has another's configuration`);
    if (isTx) dispatchList(owner, Op.CONFIG_TX_QUEUES, messages.ConfigTxQueues, vport.id, [bytes]);
    else dispatchList(owner, Op.CONFIG_RX_QUEUES, messages.ConfigRxQueues, vport.id, [bytes]);
  }
  return vport.queue(type, id);
}

/** A tail may be anything, as a driver's may: the data path checks it on every read. */
function loadPosition({ ring, info, type, id, doorbell, host }: Queue, { head, phase, tail }: SavedQueue): void {
  const size = info?.ringLen ?? 0;
  ensure(head === 0 || head < size, `queue ${id} of type ${type} has its head at ${head} in a ring of ${size}`);
  Object.assign(ring.position, { next: head, phase });
  if (doorbell) host.engine.store(doorbell, tail);
}

/** Queues that share a ring follow its worker. Frames that wait between workers stay in order only if it is the same. */
function loadWorkers(owner: FunctionState, vport: Vport, saved: SavedQueues): void {
  const sharedRings = [
    [QueueType.TX_COMPLETION, saved.completionQueues],
    [QueueType.RX_BUFFER, saved.bufferQueues],
  ] as const;
  for (const [type, list] of sharedRings) {
    for (const { id, worker } of list)
      if (worker !== null) vport.queue(type, id).owner = owner.dataPlane.workerFor(worker);
  }
}

export function loadQueues(owner: FunctionState, vport: Vport, saved: SavedQueues, keepsWorkers: boolean): void {
  const queues = queuesOf(saved).map(([type, queue]) => [addQueue(owner, vport, type, queue), queue] as const);
  const maps = queues
    .flatMap(([{ type, id }, { interrupt }]) =>
      interrupt ? { queueType: type, queueId: id, vectorId: interrupt.vector, itrIdx: interrupt.interval } : [],
    )
    .map((map) => messages.QueueVector.encode(map));
  dispatchList(owner, Op.MAP_QUEUE_VECTOR, messages.QueueVectorMaps, vport.id, maps);
  if (keepsWorkers) loadWorkers(owner, vport, saved);
  vport.enableQueues(queues.flatMap(([queue, { enabled }]) => (enabled ? queue : [])));
  for (const [queue, position] of queues) loadPosition(queue, position);
}

function loadTraffic(record: View<typeof Traffic>, saved: TrafficCounts): void {
  for (const name of ["packets", "bytes", "multicast", "broadcast"] as const) record[name] = BigInt(saved[name]);
}

/** Once every vport exists: a half-sent packet names the ones that have it. `dueAt` moves a time to this engine's clock. */
export function loadQueueContents(owner: FunctionState, saved: SavedVport, dueAt: (saved: number) => number): void {
  const vport = owner.vport(saved.id);
  for (const { id, halted, violations, traffic, segmented, tagsIgnored, progress, paced } of saved.tx) {
    const queue = vport.queue(QueueType.TX, id) as TxQueue;
    const { record } = queue;
    Object.assign(record.label, { halted, violations });
    loadTraffic(record.traffic, traffic);
    record.segmented = BigInt(segmented);
    record.tagsIgnored = BigInt(tagsIgnored);
    loadProgress(owner.dataPlane, record.progress, progress);
    loadPaced(queue, paced, dueAt);
  }
  for (const rx of saved.rx) {
    const queue = vport.queue(QueueType.RX, rx.id) as RxQueue;
    const { record, ownBufferQueue } = queue;
    Object.assign(record.label, { halted: rx.halted, violations: rx.violations });
    loadTraffic(record.traffic, rx.traffic);
    record.coalesced = BigInt(rx.coalesced);
    if (ownBufferQueue) loadPosition(ownBufferQueue, rx);
    loadMerged(queue, rx.merged);
  }
  for (const { id, mostPosted, violations } of saved.bufferQueues) {
    const { record } = vport.queue(QueueType.RX_BUFFER, id) as BufferQueue;
    record.peak = mostPosted;
    record.label.violations = violations;
  }
}
