/** A bad cable. It is spliced in between the workers and the wire's rings, so every kind of wire gets it unchanged. */

import { FrameEntry, VirtioNet } from "../abi/records/bus.js";
import { Limit } from "../abi/records/limits.js";
import { Drop } from "../abi/records/outcomes.js";
import { WireMode } from "../abi/records/worker.js";
import type { Device } from "../device/device.js";
import { addDrops } from "../engine/drops.js";
import { FrameQueue } from "../engine/frame-queue.js";
import type { FaultConfig } from "./fault-settings.js";
import { Random } from "./random.js";

export function harmsWire({ wireLoss, wireCorruption, wireReorder }: FaultConfig): boolean {
  return wireLoss > 0 || wireCorruption > 0 || wireReorder > 0;
}

/** False if the frame has to be lost instead. */
function corrupt(entry: Uint8Array, random: Random): boolean {
  const { gsoType, offloadFlags } = FrameEntry.decode(entry);
  // Checksums that are yet to be filled in would hide the damage, which no cable can do.
  if (gsoType !== 0) return false;
  entry[FrameEntry.offsets.offloadFlags] = offloadFlags & ~VirtioNet.NEEDS_CSUM;
  const bit = random.below(8 * (entry.length - FrameEntry.bytes));
  const byte = FrameEntry.bytes + (bit >> 3);
  entry[byte] = (entry[byte] ?? 0) ^ (1 << (bit & 7));
  return true;
}

/** One direction, from one ring to another. */
class Strand {
  random = new Random();
  /** Copies of entries, each with its frame, for which the target has had no room yet. */
  readonly #inTransit: Uint8Array[] = [];

  constructor(
    readonly source: FrameQueue,
    readonly target: FrameQueue,
    readonly isOutgoing: boolean,
  ) {}

  get isEmpty(): boolean {
    return this.#inTransit.length === 0;
  }

  /** Returns how many frames it took, and how many of those were lost. */
  take(config: FaultConfig): [taken: number, lost: number] {
    const { source, random } = this;
    let [taken, lost] = [0, 0];
    for (let frame = source.peek(); frame && taken < Limit.BURST; frame = source.peek(), taken++) {
      const entry = source.engine.bytes.slice(frame - FrameEntry.bytes, frame + source.field(frame, "length"));
      source.skip();
      // On the way out this field holds whatever was there before, and a loopback wire would have it obeyed.
      if (this.isOutgoing) entry.fill(0, FrameEntry.offsets.mtu, FrameEntry.offsets.offloadFlags);
      const overtakes = random.happens(config.wireReorder);
      if (random.happens(config.wireLoss) || (random.happens(config.wireCorruption) && !corrupt(entry, random))) lost++;
      else this.#inTransit.splice(overtakes ? -1 : this.#inTransit.length, 0, entry);
    }
    source.release();
    return [taken, lost];
  }

  pass(): number {
    const { target } = this;
    let passed = 0;
    for (const entry of this.#inTransit) {
      const frame = target.reserve(entry.length - FrameEntry.bytes);
      if (!frame) break;
      target.engine.bytes.set(entry, frame - FrameEntry.bytes);
      target.commit(entry.length - FrameEntry.bytes);
      passed++;
    }
    this.#inTransit.splice(0, passed);
    target.publish();
    return passed;
  }
}

export class WireFaults {
  /** The workers' rings while it is spliced in. */
  readonly #ingress: FrameQueue;
  readonly #egress: readonly FrameQueue[];
  readonly #strands: readonly Strand[];
  readonly #isLoopback: boolean;
  #config: FaultConfig | undefined;
  #isSpliced = false;

  /** While the workers are quiet. */
  constructor(readonly device: Device) {
    const { engine, wire } = device;
    this.#isLoopback = device.record.wireMode === WireMode.LOOPBACK;
    this.#ingress = new FrameQueue(engine, wire.waker, device.timekeeper);
    this.#egress = device.workers.records.map(({ waker }) => new FrameQueue(engine, waker.address, wire.waker));
    const outgoing = this.#egress.map(
      (ring, worker) => new Strand(ring, this.#isLoopback ? this.#ingress : (wire.egress[worker] as FrameQueue), true),
    );
    this.#strands = this.#isLoopback ? outgoing : [...outgoing, new Strand(wire.ingress, this.#ingress, false)];
  }

  /** Nothing is inside it. Once its faults are off, only when it has been taken out, so that the answer holds. */
  get isClear(): boolean {
    return !this.#isSpliced || (this.#config !== undefined && harmsWire(this.#config) && this.#isEmpty);
  }

  get #isEmpty(): boolean {
    const isDrained = ({ record }: FrameQueue): boolean => record.read === record.written;
    return this.#strands.every(({ isEmpty }) => isEmpty) && [this.#ingress, ...this.#egress].every(isDrained);
  }

  /** While the workers are quiet. Without faults it takes itself out once it is empty. */
  configure(config: FaultConfig): void {
    this.#config = config;
    for (const [index, strand] of this.#strands.entries()) strand.random = new Random(config.seed, index);
    if (harmsWire(config) || this.#isEmpty) this.#splice(harmsWire(config));
  }

  /** Returns how many frames moved. */
  exchange(): number {
    const config = this.#config;
    if (!this.#isSpliced || !config) return 0;
    if (!harmsWire(config) && this.#isEmpty) {
      this.device.whenQuiet(() => {
        if (config === this.#config && this.#isEmpty) this.#splice(false);
      });
    }
    let moved = 0;
    for (const strand of this.#isSpliced ? this.#strands : []) {
      const [taken, lost] = strand.isEmpty ? strand.take(config) : [0, 0];
      if (lost > 0) this.#countLost(lost);
      moved += taken + strand.pass();
    }
    return moved;
  }

  /** No worker writes this counter. */
  #countLost(count: number): void {
    addDrops(this.device.engine, this.device.workerFor(0).drops, Drop.WIRE_FAULT, count);
  }

  #splice(isIn: boolean): void {
    const { device } = this;
    this.#isSpliced = isIn;
    device.invalidate();
    if (this.#isLoopback) device.record.wireMode = isIn ? WireMode.RING : WireMode.LOOPBACK;
    device.wire.splice(isIn ? { ingress: this.#ingress, egress: this.#egress } : undefined);
  }
}
