/**
 * Gives a function a saved state. Settings go through the mailbox's own handlers, so a state can do nothing that
 * a driver could not. No guest memory is touched.
 */
import type { View } from "../../../abi/layout.js";
import { join, VirtchnlError } from "../../../abi/lists.js";
import { macToBytes, parseMac } from "../../../abi/mac.js";
import { Pacing } from "../../../abi/records/limits.js";
import type { Traffic } from "../../../abi/records/queues.js";
import { Op, QueueType } from "../../../abi/virtchnl-constants.js";
import * as messages from "../../../abi/virtchnl-messages.js";
import { DeviceError } from "../../../engine/errors.js";
import { ensure } from "../../../engine/validation.js";
import { RuleError } from "../../../rules/words.js";
import { fromBase64, loadDrops } from "../../../saved-state/values.js";
import { dispatch } from "../../virtchnl/dispatch.js";
import { grant } from "../../virtchnl/negotiation.js";
import { checkShape } from "../../virtchnl/vports.js";
import type { TrafficCounts, VportCounts } from "../../vport/counters.js";
import { loadVportExtras } from "../../vport/extras-state.js";
import { loadMerged, loadPaced, loadProgress } from "../../vport/in-flight-state.js";
import type { Queue } from "../../vport/queue.js";
import type { BufferQueue, RxQueue } from "../../vport/rx-queue.js";
import type { TxQueue } from "../../vport/tx-queue.js";
import type { Vport } from "../../vport/vport.js";
import { type FunctionState, Phase } from "../function-state.js";
import { MAILBOX_VECTOR } from "../vectors.js";
import { inheritedMacs, type Migratable } from "./save.js";
import {
  CAPABILITY_WORDS,
  type FunctionHeader,
  PHASES,
  type SavedCounts,
  type SavedFunction,
  type SavedQueue,
  type SavedVport,
} from "./schema.js";

const HORIZON_NANOS = Pacing.TICK_NANOS * Pacing.HORIZON_TICKS;

interface ListHeader {
  encode(values: { vportId: number; count: number }): Uint8Array;
}

/** Returns the request that asks for them. */
function checkCapabilities(owner: FunctionState, saved: FunctionHeader["capabilities"]): Uint8Array {
  const words = CAPABILITY_WORDS.map((name) => [name, BigInt(saved[name])]);
  const request = messages.Capabilities.encode(Object.fromEntries(words));
  const granted = grant(messages.Capabilities.decode(request), owner.settings);
  for (const name of CAPABILITY_WORDS) {
    const missing = BigInt(saved[name]) & ~BigInt(granted[name]);
    ensure(missing === 0n, `the saved function has ${name} 0x${missing.toString(16)}, which this one does not offer`);
  }
  return request;
}

export function checkHeader(owner: FunctionState, header: FunctionHeader): void {
  for (const name of ["kind", "queues", "vports", "vectors"] as const) {
    const own = owner.settings[name];
    ensure(header[name] === own, `the saved function has ${name} ${header[name]}, and this one has ${own}`);
  }
  checkCapabilities(owner, header.capabilities);
}

function loadCounts(saved: SavedCounts): VportCounts {
  return { ...saved, txDrops: loadDrops(saved.txDrops), rxDrops: loadDrops(saved.rxDrops) };
}

function loadTraffic(record: View<typeof Traffic>, saved: TrafficCounts): void {
  for (const name of ["packets", "bytes", "multicast", "broadcast"] as const) record[name] = BigInt(saved[name]);
}

/** Every queue of a saved vport, with its type. */
export function queuesOf(saved: SavedVport): (readonly [type: number, saved: SavedQueue])[] {
  const lists = [
    [QueueType.TX, saved.tx],
    [QueueType.RX, saved.rx],
    [QueueType.TX_COMPLETION, saved.completionQueues],
    [QueueType.RX_BUFFER, saved.bufferQueues],
  ] as const;
  return lists.flatMap(([type, list]) => list.map((queue) => [type, queue] as const));
}

class VportLoader {
  readonly vport: Vport;

  constructor(
    readonly owner: FunctionState,
    readonly saved: SavedVport,
  ) {
    this.vport = owner.createVport(checkShape(saved.shape), saved.id);
  }

  configure(keepsWorkers: boolean): void {
    const { owner, vport, saved } = this;
    const queues = queuesOf(saved).map(([type, queue]) => [this.#addQueue(type, queue), queue] as const);
    const maps = queues.flatMap(([{ type, id }, { interrupt }]) =>
      interrupt ? { queueType: type, queueId: id, vectorId: interrupt.vector, itrIdx: interrupt.interval } : [],
    );
    this.#sendList(
      Op.MAP_QUEUE_VECTOR,
      messages.QueueVectorMaps,
      maps.map((map) => messages.QueueVector.encode(map)),
    );
    // Queues that share a ring follow its worker. Frames that wait between workers stay in order only if it is the same.
    const sharedRings = [
      [QueueType.TX_COMPLETION, saved.completionQueues],
      [QueueType.RX_BUFFER, saved.bufferQueues],
    ] as const;
    for (const [type, list] of keepsWorkers ? sharedRings : []) {
      for (const { id, worker } of list)
        if (worker !== null) vport.queue(type, id).owner = owner.dataPlane.workerFor(worker);
    }
    vport.enableQueues(queues.flatMap(([queue, { enabled }]) => (enabled ? queue : [])));
    for (const [queue, position] of queues) this.#place(queue, position);
    this.#loadRss();
    this.#loadFilters();
    loadVportExtras(vport, saved);
    vport.retired = loadCounts(saved.counts);
    vport.isEnabled = saved.enabled;
  }

  /** Once every vport exists: a half-sent packet names the ones that have it. */
  loadPackets(dueAt: (saved: number) => number): void {
    const { owner, vport } = this;
    for (const saved of this.saved.tx) {
      const queue = vport.queue(QueueType.TX, saved.id) as TxQueue;
      const { record } = queue;
      Object.assign(record.label, { halted: saved.halted, violations: saved.violations });
      loadTraffic(record.traffic, saved.traffic);
      record.segmented = BigInt(saved.segmented);
      loadProgress(owner.dataPlane, record.progress, saved.progress);
      loadPaced(queue, saved.paced, dueAt);
    }
    for (const saved of this.saved.rx) {
      const queue = vport.queue(QueueType.RX, saved.id) as RxQueue;
      const { record, ownBufferQueue } = queue;
      Object.assign(record.label, { halted: saved.halted, violations: saved.violations });
      loadTraffic(record.traffic, saved.traffic);
      record.coalesced = BigInt(saved.coalesced);
      if (ownBufferQueue) this.#place(ownBufferQueue, saved);
      loadMerged(queue, saved.merged);
    }
    for (const { id, mostPosted, violations } of this.saved.bufferQueues) {
      const { record } = vport.queue(QueueType.RX_BUFFER, id) as BufferQueue;
      record.peak = mostPosted;
      record.label.violations = violations;
    }
  }

  #sendList(op: number, header: ListHeader, elements: readonly Uint8Array[]): void {
    if (elements.length === 0) return;
    dispatch(this.owner, op, join([header.encode({ vportId: this.vport.id, count: elements.length }), ...elements]));
  }

  #addQueue(type: number, { id, info }: SavedQueue): Queue {
    const isFree = this.owner.queueIdsTaken(type)[id] === false;
    ensure(isFree, `queue ${id} of type ${type} is saved twice, or is beyond this function's queues`);
    this.vport.addQueue(type, id);
    if (info !== null) {
      const bytes = fromBase64(info);
      const isTx = type === QueueType.TX || type === QueueType.TX_COMPLETION;
      const named = (isTx ? messages.TxQueueInfo : messages.RxQueueInfo).decode(bytes);
      ensure(named.type === type && named.queueId === id, `queue ${id} of type ${type} has another's configuration`);
      if (isTx) this.#sendList(Op.CONFIG_TX_QUEUES, messages.ConfigTxQueues, [bytes]);
      else this.#sendList(Op.CONFIG_RX_QUEUES, messages.ConfigRxQueues, [bytes]);
    }
    return this.vport.queue(type, id);
  }

  /** A tail may be anything, as a driver's may: the data path checks it on every read. */
  #place({ ring, info, type, id, doorbell }: Queue, { head, phase, tail }: SavedQueue): void {
    const size = info?.ringLen ?? 0;
    ensure(head === 0 || head < size, `queue ${id} of type ${type} has its head at ${head} in a ring of ${size}`);
    Object.assign(ring.position, { next: head, phase });
    if (doorbell) this.owner.engine.store(doorbell, tail);
  }

  #loadRss(): void {
    const { id: vportId, rss } = this.saved;
    const key = fromBase64(rss.key);
    dispatch(this.owner, Op.SET_RSS_KEY, join([messages.RssKey.encode({ vportId, count: key.length }), key]));
    dispatch(this.owner, Op.SET_RSS_HASH, messages.RssHash.encode({ vportId, ptypeGroups: BigInt(rss.hashTypes) }));
    const table = rss.table.map((value) => messages.Word.encode({ value }));
    this.#sendList(Op.SET_RSS_LUT, messages.RssTable, table);
  }

  /** In another slot the vport has another address of its own, so the one that its driver knows becomes a filter. */
  #loadFilters(): void {
    const { owner, vport } = this;
    const { id: vportId, mac, macs, promiscuous, loopback } = this.saved;
    const known = parseMac(mac);
    const filters = [...(known === vport.mac ? [] : [known]), ...macs.map(parseMac)];
    if (known !== vport.mac) inheritedMacs.set(vport, known);
    const entries = filters.map((filter) => messages.MacEntry.encode({ addr: macToBytes(filter) }));
    this.#sendList(Op.ADD_MAC_ADDR, messages.MacList, entries);
    if (promiscuous) {
      dispatch(owner, Op.CONFIG_PROMISCUOUS_MODE, messages.Promiscuous.encode({ vportId, flags: promiscuous }));
    }
    if (loopback) dispatch(owner, Op.LOOPBACK, messages.Loopback.encode({ vportId, enable: 1 }));
  }
}

function rebuild(owner: Migratable, saved: SavedFunction): void {
  const { vectors, mailbox } = owner;
  owner.forgetDriver();
  owner.phase = Math.min(PHASES.indexOf(saved.phase), Phase.VERSIONED);
  if (saved.phase === "negotiated") dispatch(owner, Op.GET_CAPS, checkCapabilities(owner, saved.capabilities));
  else ensure(saved.vports.length === 0, "the saved function has vports but has negotiated nothing");
  ensure(
    saved.vectors.length === vectors.records.length && !saved.vectors[MAILBOX_VECTOR]?.allocated,
    `the saved vectors are not those of a function with ${vectors.records.length}`,
  );
  vectors.load(saved.vectors);
  const loaders = saved.vports.map((vport) => new VportLoader(owner, vport));
  for (const loader of loaders) loader.configure(saved.workers === owner.dataPlane.record.workerCount);
  // On a clock that is behind the source's, a paced packet waits only as long as it still had to.
  const now = owner.engine.now();
  const shift = Math.min(0, now - saved.clock);
  for (const loader of loaders) loader.loadPackets((due) => Math.min(due + shift, now + HORIZON_NANOS));
  owner.retired = loadCounts(saved.counts);
  Object.assign(owner.retiredViolations, saved.violations);
  mailbox.registers = { ...saved.mailbox.registers };
  mailbox.waiting = saved.mailbox.waiting.map((message) => ({ ...message, payload: fromBase64(message.payload) }));
  // The event waits in the mailbox until the function runs.
  for (const { vport } of loaders) if (vport.isEnabled && saved.linkUp !== owner.linkUp) owner.announceLink(vport);
}

/** The workers are quiet. If it throws, the function is half loaded: load another state or reset it. */
export function loadFunction(owner: Migratable, saved: SavedFunction): void {
  const { isRunning } = owner;
  owner.isRunning = false;
  try {
    rebuild(owner, saved);
  } catch (error) {
    if (error instanceof VirtchnlError) throw new DeviceError("EINVAL", `the saved state is refused: ${error.reason}`);
    if (error instanceof RuleError) throw new DeviceError("EINVAL", `a saved rule is refused: ${error.message}`);
    throw error;
  } finally {
    owner.isRunning = isRunning;
  }
}
