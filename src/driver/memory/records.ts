/** Writes the parts of the driver's records that follow from its plan and never change. */
import type { View } from "../../abi/layout.js";
import type { Ring } from "../../abi/records/bus.js";
import {
  BufferCache,
  BufferPrefix,
  BufferRing,
  CompletionRing,
  Lcore,
  Mempool,
  Receiver,
  type RefillQueue,
  Sender,
  SizeClass,
  Timebase,
} from "../../abi/records/driver.js";
import { Limit } from "../../abi/records/limits.js";
import { RxFormat, TxModel } from "../../abi/records/queues.js";
import type { Instance } from "../../engine/instance.js";
import type { DriverConfig } from "../config.js";
import { type DriverPlan, type LcorePlan, type PortPlan, reportGap } from "./layout.js";

/** Puts the driver's bus addresses above 4 GiB, where only a device that handles 64 bits finds them. */
export const BUS_OFFSET = 1n << 36n;
const POINTER_BYTES = 4;

export function busAddress(address: number): bigint {
  return BUS_OFFSET + BigInt(address);
}

function sizeRing(ring: View<typeof Ring>, size: number): void {
  Object.assign(ring, { size, next: 0, phase: 1 });
}

function sizeRefill(queue: View<typeof RefillQueue>, entries: number, size: number): void {
  queue.entries = entries;
  sizeRing(queue.producer, size);
  sizeRing(queue.consumer, size);
}

export function cacheOf(instance: Instance, lcore: LcorePlan, sizeClass: number): View<typeof BufferCache> {
  return BufferCache.at(instance, Lcore.at(instance, lcore.record).caches + sizeClass * BufferCache.bytes);
}

function writePool(instance: Instance, { mempools, lcores }: DriverPlan): void {
  for (const [sizeClass, mempool] of mempools.entries()) {
    const { record, start, stride, bufferBytes, count, batch, limit } = mempool;
    Object.assign(Mempool.at(instance, record), {
      first: start + BufferPrefix.BYTES + sizeClass,
      stride,
      bufferBytes,
      count,
      batch,
    });
    for (const lcore of lcores)
      Object.assign(cacheOf(instance, lcore, sizeClass), { mempool: record, limit, directLimit: limit });
  }
}

/** How many descriptors may wait for a tail write or to be reaped: as many as the device takes at once, or a small part of the ring. */
function batchOf(ringSize: number): number {
  return Math.min(Limit.BURST, ringSize >> 3);
}

function writeTx(instance: Instance, config: DriverConfig, { senders, completionRings }: PortPlan): void {
  for (const { record, descriptors, size } of completionRings) {
    sizeRing(
      Object.assign(CompletionRing.at(instance, record), { descriptors, missInTag: config.ruleMiss === "tag" })
        .position,
      size,
    );
  }
  const splitModel = config.txScheduling === "flow" ? TxModel.FLOW : TxModel.QUEUE;
  for (const [index, { record, descriptors, size, inFlight, tags, halfDone }] of senders.entries()) {
    const completionRing = completionRings[Math.floor(index / config.txQueuesPerCompletionQueue)]?.record ?? 0;
    const relativeId = index % config.txQueuesPerCompletionQueue;
    const sender = Object.assign(Sender.at(instance, record), {
      descriptors,
      inFlight,
      halfDone,
      completionRing,
      relativeId,
      model: config.txModel === "single" ? TxModel.SINGLE : splitModel,
      tagCount: size,
      reportGap: reportGap(size),
      // The queues share one batch, or the buffers that they give back together would overflow the thread's cache.
      batch: Math.floor(batchOf(size) / config.queues),
      tunnels: config.tunnels,
      baseContext: config.tsoContext === "base",
    });
    sizeRing(sender.position, size);
    sizeRefill(sender.tags, tags, size);
    if (completionRing)
      instance.store(CompletionRing.at(instance, completionRing).senders + relativeId * POINTER_BYTES, record);
  }
}

function writeRx(instance: Instance, config: DriverConfig, plan: DriverPlan, port: PortPlan): void {
  const isSingle = config.rxModel === "single";
  for (const group of port.bufferRings) {
    for (const [isSmall, { record, descriptors, size, payloads, headers }] of group.entries()) {
      const sizeClass = isSmall ? SizeClass.SMALL : SizeClass.LARGE;
      const bufferBytes = plan.mempools[sizeClass]?.bufferBytes;
      const bufferRing = Object.assign(BufferRing.at(instance, record), {
        descriptors,
        payloads,
        headers,
        sizeClass,
        bufferBytes,
        isSingle,
        stride: batchOf(size),
      });
      sizeRing(bufferRing.position, size);
    }
  }
  const singleFormat = config.rxDescriptors === "flex" ? RxFormat.FLEX : RxFormat.BASE;
  for (const [index, { record, descriptors, size, refills }] of port.receivers.entries()) {
    const format = isSingle ? singleFormat : RxFormat.SPLIT;
    const receiver = Object.assign(Receiver.at(instance, record), {
      descriptors,
      format,
      partner: port.senders[index]?.record,
    });
    sizeRing(receiver.position, size);
    for (const [isSmall, bufferRing] of (
      port.bufferRings[Math.floor(index / config.rxQueuesPerBufferQueue)] ?? []
    ).entries()) {
      const queueSet = isSmall ? receiver.small : receiver.large;
      queueSet.bufferRing = bufferRing.record;
      sizeRefill(queueSet.refill, refills[isSmall] ?? 0, bufferRing.size);
    }
  }
}

export function writeRecords(instance: Instance, config: DriverConfig, plan: DriverPlan): void {
  const { lcores, timebase } = plan;
  Timebase.at(instance, timebase).rate = 1;
  for (const { record } of lcores)
    Object.assign(Lcore.at(instance, record), { busOffset: BUS_OFFSET, canPace: config.pacing, timebase });
  writePool(instance, plan);
  for (const port of plan.ports) {
    writeTx(instance, config, port);
    writeRx(instance, config, plan, port);
  }
}
