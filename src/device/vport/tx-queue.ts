import type { Values, View } from "../../abi/layout.js";
import { Access, type DmaRing } from "../../abi/records/dma.js";
import * as records from "../../abi/records/queues.js";
import {
  CompletionBytes,
  MissReport,
  PacedCell,
  PacedPacket,
  Pacer,
  TxFeature,
  TxModel,
} from "../../abi/records/queues.js";
import { Progress } from "../../abi/records/switch.js";
import { OtherCap, QueueType, Virtchnl } from "../../abi/virtchnl-constants.js";
import type { TxQueueInfo } from "../../abi/virtchnl-messages.js";
import { Queue, type QueueHost } from "./queue.js";

export type TxInfo = Values<typeof TxQueueInfo>;

/** DPDK, the one driver that asks for WB_ON_ITR, needs RE indexes in multiples of this. */
const DPDK_REPORT_STRIDE = 32;

export class CompletionQueue extends Queue<TxInfo> {
  readonly record: View<typeof records.CompletionQueue>;

  constructor(host: QueueHost, id: number) {
    super(host, QueueType.TX_COMPLETION, id);
    this.record = records.CompletionQueue.at(host.engine, this.block("record", records.CompletionQueue.bytes));
    host.dma.aim(this.ring.cursor, Access.WRITE);
  }

  get ring(): View<typeof DmaRing> {
    return this.record.ring;
  }

  override configure(info: TxInfo): void {
    super.configure(info);
    const byTag = this.host.capabilities.has(OtherCap.MISS_COMPL_TAG) ? MissReport.TAG_BIT : MissReport.NONE;
    this.record.missReport = info.qflags & Virtchnl.TXQ_ENABLE_MISS_COMPL ? MissReport.COMPLETION : byTag;
    this.record.stride = CompletionBytes.LONG;
  }
}

export class TxQueue extends Queue<TxInfo> {
  readonly record: View<typeof records.TxQueue>;
  /** Linked when the queue is enabled: the driver may configure it after this one. */
  completions: CompletionQueue | undefined;
  /** An injected fault: it takes no descriptors until the driver disables it. */
  isStalled = false;
  #isDrained = false;

  constructor(host: QueueHost, id: number) {
    super(host, QueueType.TX, id);
    this.record = records.TxQueue.at(host.engine, this.block("record", records.TxQueue.bytes));
    Object.assign(this.record.label, this.label);
    host.dma.aim(this.record.buffers, Access.READ);
  }

  get ring(): View<typeof DmaRing> {
    return this.record.ring;
  }

  get model(): number {
    if (this.info?.model === Virtchnl.QUEUE_MODEL_SINGLE) return TxModel.SINGLE;
    return this.info?.schedMode === Virtchnl.TXQ_SCHED_MODE_FLOW ? TxModel.FLOW : TxModel.QUEUE;
  }

  get isReady(): boolean {
    return this.isEnabled && (this.completions?.isEnabled ?? true);
  }

  enable(completions: CompletionQueue | undefined, index: number): void {
    this.completions = completions;
    this.owner = completions?.owner ?? this.host.workerFor(index);
    if (completions) completions.owner = this.owner;
    this.isEnabled = true;
    // In the single-queue model the device writes to the Tx ring too.
    this.host.dma.aim(this.ring.cursor, completions ? Access.READ : Access.READ | Access.WRITE);
    const { model } = this;
    const { capabilities } = this.host;
    // Nothing in the protocol tells the size. Only Linux's XDP queues use queue scheduling without having negotiated it.
    if (completions && model === TxModel.QUEUE && !capabilities.has(OtherCap.SPLITQ_QSCHED)) {
      completions.record.stride = CompletionBytes.SHORT;
    }
    Object.assign(this.record, {
      model,
      doorbell: this.doorbell,
      clock: this.host.clock.record.address,
      completions: completions?.record.address ?? 0,
      relativeId: this.info?.relativeQueueId ?? 0,
      tunnels: capabilities.hasTxTunnels,
      headMask: capabilities.has(OtherCap.WB_ON_ITR) ? -DPDK_REPORT_STRIDE : -1,
      pacer: model === TxModel.FLOW && capabilities.has(OtherCap.EDT) ? this.#makePacer() : 0,
    });
  }

  /** Writes the settings that may change while it runs. Other parts of the device add their features afterwards. */
  compile(vport: number, index: number): void {
    const features = (this.record.pacer ? TxFeature.PACED : 0) | (this.isStalled ? TxFeature.STALLED : 0);
    Object.assign(this.record, { ...this.interruptFields, vport, index, features });
  }

  /** Finishes its completions and writes the software marker, if the driver still has a ring for them. */
  drain(): void {
    if (!this.owner || !this.isReady || this.#isDrained) return;
    this.#isDrained = true;
    this.host.engine.exports.stopTxQueue(this.owner.address, this.record.address);
  }

  override disable(): void {
    // Even at a reset, packets that have gone out must not look dropped: neither those whose completions a fault
    // has made late, nor those of our own driver that come after its last request for a report.
    const mayHaveUnreported = this.model !== TxModel.FLOW && this.host.settings.publishesBursts;
    if (this.record.heldCount > 0 || mayHaveUnreported) this.drain();
    super.disable();
  }

  protected override rewind(): void {
    super.rewind();
    this.dropBlock("pacer");
    this.dropBlock("checker");
    this.isStalled = false;
    this.#isDrained = false;
    this.host.engine.bytes.fill(0, this.record.progress.address, this.record.progress.address + Progress.bytes);
    Object.assign(this.record, { pacer: 0, heldCount: 0, checker: 0 });
    this.record.label.halted = false;
  }

  #makePacer(): number {
    const capacity = this.ring.position.size;
    const address = this.block("pacer", Pacer.bytes + capacity * (PacedPacket.bytes + PacedCell.bytes));
    const heap = address + Pacer.bytes;
    Object.assign(Pacer.at(this.host.engine, address), { capacity, heap, cells: heap + capacity * PacedPacket.bytes });
    return address;
  }
}
