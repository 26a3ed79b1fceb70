/** Starts and stops a port's queues. A ring that several queues share lives from the first one's start to the last one's stop. */
import { BaseRxdid, Idpf, Rxdid } from "../../abi/descriptors.js";
import type { Values, View } from "../../abi/layout.js";
import { BufferRing, Receiver, Sender } from "../../abi/records/driver.js";
import { Drop } from "../../abi/records/outcomes.js";
import { Op, QueueType, Virtchnl } from "../../abi/virtchnl-constants.js";
import type { RxQueueInfo, TxQueueInfo } from "../../abi/virtchnl-messages.js";
import { addDrops } from "../../engine/drops.js";
import type { DriverConfig } from "../config.js";
import { modelNumber, type RingName, type VportClient } from "../control/vport.js";
import { Burst } from "../packets/burst.js";
import type { PortPlan, RingPlan } from "./layout.js";
import type { Lcore } from "./lcore.js";
import { busAddress } from "./records.js";

type TxInfo = Partial<Values<typeof TxQueueInfo>>;
type RxInfo = Partial<Values<typeof RxQueueInfo>>;

const DRAIN_BURST = 64;

function at<T>(list: readonly T[], index: number): T {
  return list[index] as T;
}

/** The groups, of `sharers` queues each, in which no queue outside `changing` is running. */
function lonelyGroups(
  queues: readonly { isRunning: boolean }[],
  changing: readonly number[],
  sharers: number,
): number[] {
  const groupOf = (index: number): number => Math.floor(index / sharers);
  const busy = queues.flatMap(({ isRunning }, index) => (isRunning && !changing.includes(index) ? groupOf(index) : []));
  return [...new Set(changing.map(groupOf))].filter((group) => !busy.includes(group));
}

export class PortRings {
  readonly senders: readonly View<typeof Sender>[];
  readonly receivers: readonly View<typeof Receiver>[];

  constructor(
    readonly lcore: Lcore,
    readonly config: DriverConfig,
    readonly plan: PortPlan,
  ) {
    this.senders = plan.senders.map(({ record }) => Sender.at(lcore.instance, record));
    this.receivers = plan.receivers.map(({ record }) => Receiver.at(lcore.instance, record));
  }

  /** Points the records at the function's tail registers. */
  bind(vport: VportClient, maxBuffers: number): void {
    for (const [index, sender] of this.senders.entries()) {
      Object.assign(sender, { doorbell: vport.doorbellOf(QueueType.TX, index), maxBuffers });
    }
    const type = this.config.rxModel === "split" ? QueueType.RX_BUFFER : QueueType.RX;
    for (const [index, { record }] of this.plan.bufferRings.flat().entries()) {
      BufferRing.at(this.lcore.instance, record).doorbell = vport.doorbellOf(type, index);
    }
  }

  async startTx(vport: VportClient, wanted: readonly number[]): Promise<void> {
    const { config, plan, lcore } = this;
    const indexes = wanted.filter((index) => !at(this.senders, index).isRunning);
    const groups = this.#completionRingGroups(indexes);
    for (const group of groups) lcore.exports.primeCompletionRing(at(plan.completionRings, group).record);
    for (const { address, doorbell } of indexes.map((index) => at(this.senders, index))) {
      lcore.exports.primeSender(address);
      // The application may have sent after the device cleared the tail, and before the driver heard of it.
      lcore.exports.ringDoorbell(doorbell, 0);
    }
    const common = {
      model: modelNumber(config.txModel),
      schedMode: config.txScheduling === "flow" ? Virtchnl.TXQ_SCHED_MODE_FLOW : Virtchnl.TXQ_SCHED_MODE_QUEUE,
    };
    const infos: TxInfo[] = [
      ...indexes.map((index) => ({
        ...common,
        ...ringInfo(vport, [QueueType.TX, index], at(plan.senders, index)),
        relativeQueueId: at(this.senders, index).relativeId,
        txComplQueueId: vport.idOf(QueueType.TX_COMPLETION, Math.floor(index / config.txQueuesPerCompletionQueue)),
      })),
      ...groups.map((group) => ({
        ...common,
        ...ringInfo(vport, [QueueType.TX_COMPLETION, group], at(plan.completionRings, group)),
        qflags: config.ruleMiss === "completion" ? Virtchnl.TXQ_ENABLE_MISS_COMPL : 0,
      })),
    ];
    await vport.configureTx(infos);
    await vport.switchRings(Op.ENABLE_QUEUES, this.#txRings(indexes));
    for (const index of indexes) at(this.senders, index).isRunning = true;
  }

  /** Without a vport the device has been reset, and only the driver's side is left to clear. */
  async stopTx(vport: VportClient | undefined, wanted: readonly number[]): Promise<void> {
    const indexes = wanted.filter((index) => !vport || at(this.senders, index).isRunning);
    await vport?.switchRings(Op.DISABLE_QUEUES, this.#txRings(indexes));
    for (const sender of indexes.map((index) => at(this.senders, index))) {
      sender.isRunning = false;
      // The marker comes before the reply, and after every completion that there will be.
      this.lcore.exports.abandonSender(this.lcore.address, sender.address);
    }
  }

  async startRx(vport: VportClient, wanted: readonly number[], mtu: number): Promise<void> {
    const { config, plan, lcore } = this;
    const indexes = wanted.filter((index) => !at(this.receivers, index).isRunning);
    for (const index of indexes) lcore.exports.primeReceiver(at(plan.receivers, index).record);
    for (const group of lonelyGroups(this.receivers, indexes, config.rxQueuesPerBufferQueue))
      this.#primeBufferRings(group);
    const isBase = config.rxModel === "single" && config.rxDescriptors === "base";
    const common = {
      model: modelNumber(config.rxModel),
      descIds: BigInt(isBase ? BaseRxdid.BASE_M : Rxdid.FLEX_SPLITQ_M),
      maxPktSize: mtu + Idpf.PACKET_HDR_PAD,
      hdrBufferSize: config.headerSplit ? Idpf.HDR_BUF_SIZE : 0,
      qflags:
        Virtchnl.RX_DESC_SIZE_32BYTE |
        (config.headerSplit ? Virtchnl.RXQ_HDR_SPLIT : 0) |
        (config.coalescing ? Virtchnl.RXQ_RSC : 0),
    };
    const bufferRings = plan.bufferRings.flat();
    const bufferBytes = (bufferRing: number): number =>
      BufferRing.at(lcore.instance, at(bufferRings, bufferRing).record).bufferBytes;
    const rings = this.#rxRings(indexes);
    const infos = rings.map(([type, index]): RxInfo => {
      if (type === QueueType.RX_BUFFER)
        return {
          ...common,
          ...ringInfo(vport, [type, index], at(bufferRings, index)),
          dataBufferSize: bufferBytes(index),
        };
      const large = vport.idOf(QueueType.RX_BUFFER, 2 * Math.floor(index / config.rxQueuesPerBufferQueue));
      const links = config.rxModel === "split" ? { rxBufq1Id: large, rxBufq2Id: large + 1, bufq2Ena: 1 } : {};
      return {
        ...common,
        ...links,
        ...ringInfo(vport, [type, index], at(plan.receivers, index)),
        dataBufferSize: bufferBytes(0),
      };
    });
    await vport.configureRx(infos);
    // Packets may come before the reply does, or without it, and must not go uncounted.
    for (const index of indexes) at(this.receivers, index).isRunning = true;
    await vport.switchRings(Op.ENABLE_QUEUES, rings);
  }

  async stopRx(vport: VportClient | undefined, wanted: readonly number[]): Promise<void> {
    const { lcore, plan, config } = this;
    const indexes = wanted.filter((index) => !vport || at(this.receivers, index).isRunning);
    await vport?.switchRings(Op.DISABLE_QUEUES, this.#rxRings(indexes));
    for (const index of indexes) this.#dropUnread(at(this.receivers, index));
    for (const group of lonelyGroups(this.receivers, indexes, config.rxQueuesPerBufferQueue)) {
      for (const { record } of at(plan.bufferRings, group)) lcore.exports.abandonBufferRing(lcore.address, record);
    }
  }

  /** Receiving them gives their buffer ids back to a buffer queue that other queues may still use. */
  #dropUnread(receiver: View<typeof Receiver>): void {
    const { lcore } = this;
    const burst = new Burst(lcore, DRAIN_BURST);
    for (let left = receiver.position.size; left > 0; left -= DRAIN_BURST) {
      const count = lcore.exports.receive(lcore.address, receiver.address, burst.recordFor(lcore));
      addDrops(lcore.instance, receiver.drops, Drop.QUEUE_STOPPED, count);
      burst.free();
    }
    receiver.isRunning = false;
  }

  #primeBufferRings(group: number): void {
    const { lcore, config } = this;
    const sharers = this.receivers.slice(
      group * config.rxQueuesPerBufferQueue,
      (group + 1) * config.rxQueuesPerBufferQueue,
    );
    for (const side of config.rxModel === "split" ? (["large", "small"] as const) : (["large"] as const)) {
      // A start that failed half way has left buffers here.
      lcore.exports.abandonBufferRing(lcore.address, at(sharers, 0)[side].bufferRing);
      for (const receiver of sharers) lcore.exports.clearRefillQueue(receiver[side].address);
      lcore.exports.primeBufferRing(lcore.address, at(sharers, 0)[side].address);
    }
  }

  #completionRingGroups(indexes: readonly number[]): number[] {
    return this.config.txModel === "split"
      ? lonelyGroups(this.senders, indexes, this.config.txQueuesPerCompletionQueue)
      : [];
  }

  #txRings(indexes: readonly number[]): RingName[] {
    return [
      ...indexes.map((index): RingName => [QueueType.TX, index]),
      ...this.#completionRingGroups(indexes).map((group): RingName => [QueueType.TX_COMPLETION, group]),
    ];
  }

  #rxRings(indexes: readonly number[]): RingName[] {
    const groups =
      this.config.rxModel === "split" ? lonelyGroups(this.receivers, indexes, this.config.rxQueuesPerBufferQueue) : [];
    return [
      ...indexes.map((index): RingName => [QueueType.RX, index]),
      ...groups
        .flatMap((group) => [2 * group, 2 * group + 1])
        .map((bufferRing): RingName => [QueueType.RX_BUFFER, bufferRing]),
    ];
  }
}

function ringInfo(vport: VportClient, [type, index]: RingName, { descriptors, size }: RingPlan): TxInfo & RxInfo {
  return { type, queueId: vport.idOf(type, index), dmaRingAddr: busAddress(descriptors), ringLen: size };
}
