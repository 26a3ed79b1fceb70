import { countDrops, type DropCounts } from "../abi/records/outcomes.js";
import type { PciFunction } from "../device/pci/function.js";
import type { TrafficCounts } from "../device/vport/counters.js";
import type { Driver } from "../driver/driver.js";
import { sumDrops } from "../engine/drops.js";

/** Totals over all ports since the NIC was created. */
export interface Counters {
  /** Frames that the device passed to its switch, each segment being one. */
  tx: TrafficCounts;
  /** Packets that the device wrote to Rx rings. */
  rx: TrafficCounts;
  /** Every packet that was not delivered, wherever it was dropped. */
  drops: DropCounts;
  /** Packets that the device segmented. */
  segmented: number;
  /** Packets that the driver segmented because the device could not. */
  softwareSegmented: number;
  /** Packets in too many buffers, which the driver copied into one. */
  flattened: number;
  /** Segments that the device merged into the packet before them. */
  coalesced: number;
  /** Packets that asked for a VLAN tag while insertion was off, and went without. */
  tagsIgnored: number;
  /** Packets that were completed by a rule-miss and a reinject completion. */
  ruleMisses: number;
  /** Times that the driver has reset the function and set it up again by itself. */
  recoveries: number;
  /** Calls of `receive` that could not give the card fresh buffers, because the pool was empty. */
  rxStarved: number;
  /** Buffers that are now in rings or bursts. */
  buffersInUse: number;
}

function total<T>(list: readonly T[], countOf: (item: T) => bigint | number): number {
  return list.reduce((sum, item) => sum + Number(countOf(item)), 0);
}

export function readCounters(driver: Driver, owner: PciFunction, cardDrops?: DropCounts): Counters {
  const senders = driver.controls.flatMap(({ rings }) => rings.senders);
  const receivers = driver.controls.flatMap(({ rings }) => rings.receivers);
  const { txDrops, rxDrops, ...counts } = owner.counts();
  const driverDrops = sumDrops(
    driver.instance,
    [...senders, ...receivers].map(({ drops }) => drops),
  );
  return {
    ...counts,
    drops: countDrops((reason) => driverDrops[reason] + txDrops[reason] + rxDrops[reason] + (cardDrops?.[reason] ?? 0)),
    softwareSegmented: total(senders, ({ softwareSegmented }) => softwareSegmented),
    flattened: total(senders, ({ flattened }) => flattened),
    ruleMisses: total(senders, ({ ruleMisses }) => ruleMisses),
    rxStarved: total(receivers, ({ starved }) => starved),
    recoveries: driver.recoveries,
    buffersInUse: driver.buffersInUse(),
  };
}
