/** Reads what the replay's loops have counted. */
import type { View } from "../abi/layout.js";
import { ReplayDrops, ReplayKind, ReplayLimit, ReplayQueue, type ReplayState } from "../abi/records/capture-replay.js";
import { type DropReason, dropReason } from "../abi/records/outcomes.js";
import { decodeMetadata, type RxMetadata } from "../driver/packets/metadata.js";
import type { MigrationReport } from "../migration/live.js";
import type { Nic } from "../nic/nic.js";

type ReplayDrop = DropReason | "linkType";

/** `packets` is how many were in rings and bursts as they moved. */
export interface MigrationCounts {
  count: number;
  packets: number;
  totalPauseMillis: number;
  maxPauseMillis: number;
}

/** A frame is a record of the capture. A packet is what an Rx queue received: a frame, or one segment of it. */
export interface ReplayCounts {
  frames: number;
  packets: number;
  /** Of the frames that were not dropped, as Ethernet. */
  bytes: number;
  /** Frames that arrived as several packets. */
  segmented: number;
  queues: number[];
  /** The commonest come first. */
  types: Record<string, number>;
  badChecksums: { ip: number; l4: number };
  drops: Partial<Record<ReplayDrop, number>>;
  migrations?: MigrationCounts;
}

export function nameOfDrop(code: number): ReplayDrop {
  return dropReason(code) ?? "linkType";
}

function nameOfType({ l3, l4, fragment }: RxMetadata): string {
  return l3 ? `${l3}/${fragment ? "fragment" : (l4 ?? "other")}` : "other";
}

export function addMigration(earlier: MigrationCounts | undefined, report: MigrationReport): MigrationCounts {
  return {
    count: (earlier?.count ?? 0) + 1,
    packets: (earlier?.packets ?? 0) + report.packets,
    totalPauseMillis: (earlier?.totalPauseMillis ?? 0) + report.pauseMillis,
    maxPauseMillis: Math.max(earlier?.maxPauseMillis ?? 0, report.pauseMillis),
  };
}

function readKinds(nic: Nic, state: View<typeof ReplayState>): Pick<ReplayCounts, "types" | "badChecksums"> {
  const { engine, driver } = nic.parts;
  const badChecksums = { ip: 0, l4: 0 };
  const byPacketType = new Map<number, { name: string; packets: number }>();
  for (let index = 0; index < state.kindCount; index++) {
    const { packets, completion } = ReplayKind.at(engine, state.kinds + index * ReplayKind.bytes);
    const metadata = decodeMetadata(completion, driver.lcore.packetTypes);
    if (metadata.ipChecksum === "bad") badChecksums.ip += packets;
    if (metadata.l4Checksum === "bad") badChecksums.l4 += packets;
    const earlier = byPacketType.get(metadata.packetType)?.packets ?? 0;
    byPacketType.set(metadata.packetType, { name: nameOfType(metadata), packets: earlier + packets });
  }
  const types: Record<string, number> = {};
  for (const { name, packets } of [...byPacketType.values()].sort((a, b) => b.packets - a.packets)) {
    types[name] = (types[name] ?? 0) + packets;
  }
  return { types, badChecksums };
}

export function readCounts(nic: Nic, state: View<typeof ReplayState>): ReplayCounts {
  const { engine } = nic.parts;
  const { frames, bytes, segmented } = state;
  const queues = nic.rx.map((_, index) => ReplayQueue.at(engine, state.queues + index * ReplayQueue.bytes).packets);
  const packets = queues.reduce((total, count) => total + count);
  const drops = Array.from({ length: ReplayLimit.DROP_CODES }, (_, code) => {
    const { frames, first } = ReplayDrops.at(engine, state.drops + code * ReplayDrops.bytes);
    return { name: nameOfDrop(code), frames, first };
  })
    .filter(({ frames }) => frames > 0)
    .sort((a, b) => a.first - b.first)
    .map(({ name, frames }) => [name, frames]);
  const { types, badChecksums } = readKinds(nic, state);
  return { frames, packets, bytes, segmented, queues, badChecksums, drops: Object.fromEntries(drops), types };
}
