import { Rxdid } from "../../abi/descriptors.js";
import type { Values, View } from "../../abi/layout.js";
import { Access, type DmaRing } from "../../abi/records/dma.js";
import { Limit } from "../../abi/records/limits.js";
import * as records from "../../abi/records/queues.js";
import { Coalescing, Merge, RxFeature, RxFormat } from "../../abi/records/queues.js";
import { OtherCap, QueueType, Virtchnl } from "../../abi/virtchnl-constants.js";
import type { RxQueueInfo } from "../../abi/virtchnl-messages.js";
import { Queue, type QueueHost } from "./queue.js";

export type RxInfo = Values<typeof RxQueueInfo>;

/** Also the driver's side of a single-model Rx ring, which is why its type can be RX. */
export class BufferQueue extends Queue<RxInfo> {
  readonly record: View<typeof records.BufferQueue>;

  constructor(host: QueueHost, id: number, type: number = QueueType.RX_BUFFER) {
    super(host, type, id);
    this.record = records.BufferQueue.at(host.engine, this.block("record", records.BufferQueue.bytes));
    Object.assign(this.record.label, this.label);
    this.record.doorbell = this.doorbell;
    host.dma.aim(this.ring.cursor, Access.READ);
  }

  get ring(): View<typeof DmaRing> {
    return this.record.ring;
  }

  protected override rewind(): void {
    super.rewind();
    this.dropBlock("checker");
    Object.assign(this.record, { bufferBytes: this.info?.dataBufferSize ?? 0, available: 0, peak: 0, checker: 0 });
  }
}

export class RxQueue extends Queue<RxInfo> {
  readonly record: View<typeof records.RxQueue>;
  /** The large buffers' queue, then the small ones' if there is one. Linked when the queue is enabled. */
  bufferQueues: readonly BufferQueue[] = [];
  /** Only in the single-queue model. */
  readonly ownBufferQueue: BufferQueue | undefined;

  constructor(host: QueueHost, id: number, isSingle: boolean) {
    super(host, QueueType.RX, id);
    this.record = records.RxQueue.at(host.engine, this.block("record", records.RxQueue.bytes));
    this.ownBufferQueue = isSingle ? new BufferQueue(host, id, QueueType.RX) : undefined;
    Object.assign(this.record.label, this.label);
    host.dma.aim(this.ring.cursor, Access.WRITE);
    host.dma.aim(this.record.buffers, Access.WRITE);
    host.dma.aim(this.record.headers, Access.WRITE);
  }

  get ring(): View<typeof DmaRing> {
    return this.record.ring;
  }

  get isReady(): boolean {
    return (
      this.isEnabled &&
      this.bufferQueues.every((bufferQueue) => bufferQueue === this.ownBufferQueue || bufferQueue.isEnabled)
    );
  }

  get coalesces(): boolean {
    return this.#hasFlag(Virtchnl.RXQ_RSC) && this.host.capabilities.hasCoalescing;
  }

  enable(bufferQueues: readonly BufferQueue[], index: number): void {
    this.bufferQueues = bufferQueues;
    this.owner = bufferQueues.find((bufferQueue) => bufferQueue.owner)?.owner ?? this.host.workerFor(index);
    for (const bufferQueue of bufferQueues) bufferQueue.owner = this.owner;
    this.isEnabled = true;
    const isFlex = ((this.info?.descIds ?? 0n) & BigInt(Rxdid.FLEX_SPLITQ_M)) !== 0n;
    Object.assign(this.record, {
      owner: this.owner.address,
      clock: this.host.clock.record.address,
      large: bufferQueues[0]?.record.address,
      small: bufferQueues.at(-1)?.record.address,
      maxFrame: (this.info?.maxPktSize ?? 0) - Limit.FCS_BYTES,
      headerBufferBytes: this.info?.hdrBufferSize ?? 0,
      format: this.ownBufferQueue ? (isFlex ? RxFormat.FLEX : RxFormat.BASE) : RxFormat.SPLIT,
      merges: this.coalesces ? this.block("merges", Coalescing.FLOWS * Merge.bytes) : 0,
    });
  }

  /** Writes the settings that may change while it runs. Other parts of the device add their features afterwards. */
  compile(vport: number, index: number): void {
    const { settings, capabilities } = this.host;
    const postable = this.bufferQueues.reduce((total, bufferQueue) => total + bufferQueue.ring.position.size - 1, 0);
    const features: [number, boolean][] = [
      [RxFeature.SINGLE, this.ownBufferQueue !== undefined],
      [RxFeature.HEADER_SPLIT, this.#hasFlag(Virtchnl.RXQ_HDR_SPLIT)],
      [RxFeature.COALESCE, this.coalesces],
      [RxFeature.RAW_CHECKSUM, capabilities.hasRawChecksum && !this.ownBufferQueue],
      [RxFeature.TIMESTAMP, settings.timestamps || capabilities.has(OtherCap.PTP)],
      [RxFeature.TUNNELS, capabilities.hasRxTunnels],
      [RxFeature.MAY_OVERRUN, postable > this.ring.position.size],
      [RxFeature.READY_IN_ORDER, !settings.publishesBursts],
    ];
    Object.assign(this.record, {
      ...this.interruptFields,
      vport,
      index,
      features: features.reduce((all, [feature, isOn]) => (isOn ? all | feature : all), 0),
      wholeBytes: Math.min(this.record.maxFrame, this.bufferQueues[0]?.record.bufferBytes ?? 0, Limit.FRAME),
      smallBytes: this.bufferQueues[1]?.record.bufferBytes ?? 0,
      patience: settings.patienceNanos,
      flushNanos: settings.coalesceNanos,
    });
  }

  /** Delivers what it was merging, or drops it if the driver's rings are gone, and disowns frames on their way to it. */
  drain(mayWrite: boolean): void {
    if (!this.owner) return;
    if (!mayWrite || !this.isReady) this.record.label.halted = true;
    this.host.engine.exports.stopRxQueue(this.owner.address, this.record.address);
  }

  override configure(info: RxInfo): void {
    super.configure(info);
    this.ownBufferQueue?.configure(info);
  }

  override disable(): void {
    super.disable();
    this.ownBufferQueue?.disable();
  }

  override dispose(): void {
    super.dispose();
    this.ownBufferQueue?.dispose();
  }

  protected override rewind(): void {
    super.rewind();
    this.dropBlock("merges");
    Object.assign(this.record, { merges: 0, openMerges: 0, isStarved: false });
    this.record.label.halted = false;
  }

  /** Both flags belong to the split-queue model. */
  #hasFlag(flag: number): boolean {
    return !this.ownBufferQueue && ((this.info?.qflags ?? 0) & flag) !== 0;
  }
}
