import type { View } from "../../abi/layout.js";
import type { DmaRing } from "../../abi/records/dma.js";
import type { Engine } from "../../engine/engine.js";
import type { WorkerRecord } from "../../engine/workers.js";
import type { Dma } from "../pci/dma.js";
import type { DoorbellPages } from "../pci/doorbells.js";
import type { PtpClock } from "../pci/ptp-clock.js";
import type { FunctionSettings } from "../pci/settings.js";
import type { Vectors } from "../pci/vectors.js";
import type { Capabilities } from "../virtchnl/negotiation.js";

/** What queues and vports need of their function. */
export interface QueueHost {
  readonly engine: Engine;
  readonly id: number;
  readonly settings: FunctionSettings;
  readonly dma: Dma;
  readonly doorbells: DoorbellPages;
  readonly vectors: Vectors;
  readonly clock: PtpClock;
  readonly capabilities: Capabilities;
  /** False while the function is stopped for migration. */
  readonly isRunning: boolean;
  /** Which worker gets the queue with this number. */
  workerFor(index: number): WorkerRecord;
}

interface RingInfo {
  readonly dmaRingAddr: bigint;
  readonly ringLen: number;
}

/** One ring of any type. It is added, configured, enabled, disabled and deleted, in that order. */
export abstract class Queue<Info extends RingInfo = RingInfo> {
  /** As the driver last configured it. */
  info: Info | undefined;
  isEnabled = false;
  /** The vector and which of its intervals applies. */
  interrupt: { readonly vector: number; readonly interval: number } | undefined;
  /** The worker that serves it, or the queues that use it. It stays the same while the queue is enabled. */
  owner: WorkerRecord | undefined;
  /** The address of its tail register, or 0. */
  readonly doorbell: number;
  readonly #blocks = new Map<string, number>();

  constructor(
    readonly host: QueueHost,
    readonly type: number,
    readonly id: number,
  ) {
    this.doorbell = host.doorbells.at(host.doorbells.offsetOf(type, id));
  }

  abstract get ring(): View<typeof DmaRing>;

  /** The tail is kept: Linux posts Rx buffers before it configures the queue. */
  configure(info: Info): void {
    this.info = info;
    this.rewind();
  }

  disable(): void {
    this.isEnabled = false;
    this.owner = undefined;
    if (this.doorbell) this.host.engine.store(this.doorbell, 0);
    this.rewind();
  }

  dispose(): void {
    for (const address of this.#blocks.values()) this.host.engine.free(address);
    this.#blocks.clear();
  }

  /** Zeroed memory that the queue keeps under this name until it is dropped or the queue is deleted. */
  block(name: string, bytes: number): number {
    const address = this.#blocks.get(name) ?? this.host.engine.allocate(bytes);
    this.#blocks.set(name, address);
    return address;
  }

  dropBlock(name: string): void {
    const address = this.#blocks.get(name);
    if (address !== undefined) this.host.engine.free(address);
    this.#blocks.delete(name);
  }

  protected rewind(): void {
    Object.assign(this.ring, { base: this.info?.dmaRingAddr ?? 0n, hidden: 0, host: 0 });
    Object.assign(this.ring.position, { size: this.info?.ringLen ?? 0, next: 0, phase: 1 });
  }

  protected get label(): { functionId: number; type: number; id: number } {
    return { functionId: this.host.id, type: this.type, id: this.id };
  }

  protected get interruptFields(): { vector: number; interval: number } {
    const { interrupt } = this;
    return {
      vector: interrupt ? this.host.vectors.wiringOf(interrupt.vector).vector : 0,
      interval: interrupt?.interval ?? 0,
    };
  }
}
