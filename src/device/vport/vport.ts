import type { Values, View } from "../../abi/layout.js";
import type { Mac } from "../../abi/mac.js";
import { Limit } from "../../abi/records/limits.js";
import * as records from "../../abi/records/vport.js";
import { VportFeature } from "../../abi/records/vport.js";
import { QueueType, Virtchnl } from "../../abi/virtchnl-constants.js";
import type { CreateVport } from "../../abi/virtchnl-messages.js";
import { sumDrops } from "../../engine/drops.js";
import { ensure } from "../../engine/validation.js";
import { AdminLimit } from "../../rules/limits.js";
import type { VfPolicy } from "../../rules/policy.js";
import { Tpid } from "../../rules/schema.js";
import { VPORT_MAC_STEP } from "../pci/settings.js";
import { FlowSet } from "../steering/flow-set.js";
import { FlowTable } from "../steering/flow-table.js";
import type { HashTables } from "../steering/hash-tables.js";
import { Rss } from "../steering/rss.js";
import { Refuse } from "../virtchnl/refusals.js";
import type { AdminHooks } from "./admin-hooks.js";
import { perWorkerTables, readTraffic, sumCounts, type VportCounts } from "./counters.js";
import type { Queue, QueueHost } from "./queue.js";
import { BufferQueue, RxQueue } from "./rx-queue.js";
import { CompletionQueue, TxQueue } from "./tx-queue.js";

/** How often a driver has broken the rules of its rings. */
export interface Violations {
  tx: number;
  rx: number;
}

/** What a vport needs of its function. */
export interface VportHost extends QueueHost {
  readonly policy: Readonly<VfPolicy>;
  readonly adminHooks: AdminHooks | undefined;
  readonly workerCount: number;
  /** Of queues that have been deleted. */
  readonly retiredViolations: Violations;
}

export function addViolations(total: Violations, queues: Iterable<Queue>): Violations {
  for (const queue of queues) {
    if (queue instanceof TxQueue) total.tx += queue.record.label.violations;
    else if (queue instanceof RxQueue || queue instanceof BufferQueue) total.rx += queue.record.label.violations;
  }
  return total;
}

/** What CREATE_VPORT fixes for a vport's life. */
export type VportShape = Pick<
  Values<typeof CreateVport>,
  "txqModel" | "rxqModel" | "defaultRxQ" | "rssAlgorithm" | "numRxQ"
>;

function countsOf(queue: Queue): Partial<VportCounts> {
  if (queue instanceof TxQueue) {
    const { traffic, segmented, tagsIgnored } = queue.record;
    return { tx: readTraffic(traffic), segmented: Number(segmented), tagsIgnored: Number(tagsIgnored) };
  }
  if (queue instanceof RxQueue)
    return { rx: readTraffic(queue.record.traffic), coalesced: Number(queue.record.coalesced) };
  return {};
}

/** One network interface of a function: its queues, its RSS and the addresses that it listens to. */
export class Vport {
  readonly record: View<typeof records.Vport>;
  readonly rss: Rss;
  /** Each list is in the order of ids; a queue's place in it is its number within the vport. */
  readonly tx: TxQueue[] = [];
  readonly rx: RxQueue[] = [];
  readonly completionQueues: CompletionQueue[] = [];
  readonly bufferQueues: BufferQueue[] = [];
  /** Besides its own address and broadcast, which need no filter. */
  readonly macs = new Set<Mac>();
  /** The driver's own flow rules, by their ids. */
  readonly flowRules = new FlowSet(AdminLimit.DRIVER_FLOW_RULES, false);
  readonly flowTable: FlowTable;
  /** The offloads that the driver has turned on, for a frame's first 0x8100 tag. */
  vlan = { strip: false, insert: false };
  /** The traffic of queues that have been deleted. */
  retired = sumCounts([]);
  promiscuous = 0;
  loopback = false;
  isEnabled = false;

  constructor(
    readonly host: VportHost,
    hashTables: HashTables,
    /** Within its function. */
    readonly id: number,
    /** Within the switch. */
    readonly slot: number,
    readonly shape: VportShape,
  ) {
    this.record = records.Vport.at(host.engine, host.engine.allocate(records.Vport.bytes));
    this.record.slot = slot;
    this.flowTable = new FlowTable(host.engine, host.workerCount);
    this.rss = new Rss(hashTables, shape.numRxQ, shape.rssAlgorithm === Virtchnl.RSS_ALG_TOEPLITZ_SYMMETRIC);
  }

  get mac(): Mac {
    return this.host.settings.mac + this.id * VPORT_MAC_STEP;
  }

  get isUp(): boolean {
    return this.isEnabled && this.host.isRunning;
  }

  get queues(): Queue[] {
    return [...this.tx, ...this.rx, ...this.completionQueues, ...this.bufferQueues];
  }

  queuesOf(type: number): Queue[] {
    const lists = {
      [QueueType.TX]: this.tx,
      [QueueType.RX]: this.rx,
      [QueueType.TX_COMPLETION]: this.completionQueues,
      [QueueType.RX_BUFFER]: this.bufferQueues,
    };
    const list = (lists as Record<number, Queue[] | undefined>)[type];
    ensure(list, `there is no queue type ${type}`, Refuse.EINVAL);
    return list;
  }

  queue(type: number, id: number): Queue {
    const queue = this.queuesOf(type).find((candidate) => candidate.id === id);
    ensure(queue, `vport ${this.id} has no queue ${id} of type ${type}`, Refuse.ENXIO);
    return queue;
  }

  /** The caller has made sure that the id is free. */
  addQueue(type: number, id: number): void {
    const list = this.queuesOf(type);
    if (type === QueueType.TX) list.push(new TxQueue(this.host, id));
    else if (type === QueueType.RX)
      list.push(new RxQueue(this.host, id, this.shape.rxqModel === Virtchnl.QUEUE_MODEL_SINGLE));
    else
      list.push(type === QueueType.TX_COMPLETION ? new CompletionQueue(this.host, id) : new BufferQueue(this.host, id));
    list.sort((a, b) => a.id - b.id);
  }

  /** All or none. A queue's companions must be configured by now, but may be enabled later. */
  enableQueues(queues: readonly Queue[]): void {
    const steps = [...new Set(queues)].filter((queue) => !queue.isEnabled).map((queue) => this.#planEnable(queue));
    for (const step of steps) step();
  }

  /** `mayWrite` is false on a reset, when the driver's memory may already be something else. */
  disableQueues(queues: readonly Queue[], mayWrite: boolean): void {
    this.compile();
    // Before any is disabled: one message may name a queue and the ring that it writes to.
    for (const queue of new Set(queues)) {
      if (queue instanceof TxQueue && mayWrite) queue.drain();
      if (queue instanceof RxQueue) queue.drain(mayWrite);
    }
    for (const queue of queues) if (queue.isEnabled || !mayWrite) queue.disable();
  }

  deleteQueues(queues: readonly Queue[]): void {
    const doomed = new Set(queues);
    const orphans = [
      ...this.tx.filter((queue) => queue.isEnabled && queue.completions && doomed.has(queue.completions)),
      ...this.rx.filter(
        (queue) => queue.isEnabled && queue.bufferQueues.some((bufferQueue) => doomed.has(bufferQueue)),
      ),
    ];
    this.disableQueues([...orphans, ...doomed], false);
    this.retired = sumCounts([this.retired, ...[...doomed].map(countsOf)]);
    addViolations(this.host.retiredViolations, doomed);
    for (const queue of doomed) {
      const list = this.queuesOf(queue.type);
      list.splice(list.indexOf(queue), 1);
      queue.dispose();
    }
  }

  /** Writes its configuration into the records that the data path reads. */
  compile(): void {
    const { record } = this;
    for (const list of [this.tx, this.rx]) {
      for (const [index, queue] of list.entries()) if (queue.isEnabled) queue.compile(record.address, index);
    }
    const receivers = Array.from({ length: Limit.QUEUES }, (_, index) => {
      const queue = this.rx[index];
      return queue?.isReady ? queue.record.address : 0;
    });
    this.host.engine.setWords(record.rxQueues, receivers);
    const hasCustomHash = this.rss.compile(record, receivers, this.host.adminHooks?.hashChoices ?? new Map());
    const driverRules = this.flowTable.compile(this.flowRules);
    Object.assign(record, {
      mac: BigInt(this.mac),
      driverRules,
      stripTpid1: this.vlan.strip ? Tpid.CUSTOMER : 0,
      insertTpid1: this.vlan.insert ? Tpid.CUSTOMER : 0,
      isUp: this.isUp,
      linkUp: this.host.policy.link !== "down",
      loopback: this.loopback,
      defaultQueue: receivers[this.shape.defaultRxQ] ?? 0,
      features:
        (hasCustomHash ? VportFeature.CUSTOM_HASH : 0) |
        (driverRules ? VportFeature.STEERING : 0) |
        (this.vlan.strip ? VportFeature.STRIPS_TAGS : 0),
    });
  }

  counts(): VportCounts {
    const { engine } = this.host;
    const txDrops = sumDrops(engine, perWorkerTables(this.record.txDrops));
    const rxDrops = sumDrops(engine, perWorkerTables(this.record.rxDrops));
    return sumCounts([this.retired, { txDrops, rxDrops }, ...this.queues.map(countsOf)]);
  }

  /** Once its queues are deleted. */
  dispose(): void {
    this.rss.dispose();
    this.flowTable.dispose();
    this.host.engine.free(this.record.address);
  }

  #configured<Q extends Queue>(list: readonly Q[], id: number, what: string): Q {
    const queue = list.find((candidate) => candidate.id === id);
    ensure(queue?.info, `${what} ${id} has not been configured`, Refuse.ESM);
    return queue;
  }

  #planEnable(queue: Queue): () => void {
    ensure(queue.info, `queue ${queue.id} of type ${queue.type} is enabled before it is configured`, Refuse.ESM);
    if (queue instanceof TxQueue && queue.info) {
      const isSplit = this.shape.txqModel === Virtchnl.QUEUE_MODEL_SPLIT;
      const id = queue.info.txComplQueueId;
      const completions = isSplit ? this.#configured(this.completionQueues, id, "completion queue") : undefined;
      return () => queue.enable(completions, this.tx.indexOf(queue));
    }
    if (queue instanceof RxQueue && queue.info) {
      const { rxBufq1Id, rxBufq2Id, bufq2Ena } = queue.info;
      const ids = bufq2Ena && rxBufq2Id !== rxBufq1Id ? [rxBufq1Id, rxBufq2Id] : [rxBufq1Id];
      const bufferQueues = queue.ownBufferQueue
        ? [queue.ownBufferQueue]
        : ids.map((id) => this.#configured(this.bufferQueues, id, "buffer queue"));
      return () => queue.enable(bufferQueues, this.rx.indexOf(queue));
    }
    return () => {
      queue.isEnabled = true;
    };
  }
}
