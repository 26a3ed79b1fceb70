import type { View } from "../../abi/layout.js";
import { Limit } from "../../abi/records/limits.js";
import { countDrops, type DropCounts } from "../../abi/records/outcomes.js";
import type { Traffic } from "../../abi/records/queues.js";
import { DropTable } from "../../abi/records/vport.js";

/** What has passed in one direction. */
export interface TrafficCounts {
  /** All packets, whatever their destination. */
  packets: number;
  /** Without the frame check sequence. */
  bytes: number;
  /** The packets that went to a group address other than broadcast. */
  multicast: number;
  /** The packets that went to the broadcast address. */
  broadcast: number;
}

export function readTraffic({ packets, bytes, multicast, broadcast }: View<typeof Traffic>): TrafficCounts {
  return { packets: Number(packets), bytes: Number(bytes), multicast: Number(multicast), broadcast: Number(broadcast) };
}

function sumTraffic(all: readonly TrafficCounts[]): TrafficCounts {
  const total = { packets: 0, bytes: 0, multicast: 0, broadcast: 0 };
  for (const counts of all) for (const key of Object.keys(total) as (keyof TrafficCounts)[]) total[key] += counts[key];
  return total;
}

/** The tables of all workers, which lie one after another. */
export function perWorkerTables(first: number): number[] {
  return Array.from({ length: Limit.WORKERS }, (_, worker) => first + worker * DropTable.BYTES);
}

export interface VportCounts {
  readonly tx: TrafficCounts;
  readonly rx: TrafficCounts;
  readonly txDrops: DropCounts;
  readonly rxDrops: DropCounts;
  readonly segmented: number;
  readonly coalesced: number;
  /** Packets that asked for a VLAN tag while insertion was off, and went without. */
  readonly tagsIgnored: number;
}

/** What a part leaves out counts as zero. */
export function sumCounts(parts: readonly Partial<VportCounts>[]): VportCounts {
  const total = (countOf: (part: Partial<VportCounts>) => number | undefined): number =>
    parts.reduce((sum, part) => sum + (countOf(part) ?? 0), 0);
  return {
    tx: sumTraffic(parts.flatMap(({ tx }) => tx ?? [])),
    rx: sumTraffic(parts.flatMap(({ rx }) => rx ?? [])),
    txDrops: countDrops((reason) => total(({ txDrops }) => txDrops?.[reason])),
    rxDrops: countDrops((reason) => total(({ rxDrops }) => rxDrops?.[reason])),
    segmented: total(({ segmented }) => segmented),
    coalesced: total(({ coalesced }) => coalesced),
    tagsIgnored: total(({ tagsIgnored }) => tagsIgnored),
  };
}
