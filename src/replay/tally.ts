import type { DropReason } from "../abi/records/outcomes.js";
import type { CapturedFrame } from "../capture/index.js";
import type { RxMetadata } from "../driver/packets/metadata.js";
import type { MigrationReport } from "../migration/live.js";

export type ReplayDrop = DropReason | "linkType";

/** A frame is a record of the capture. A packet is what an Rx queue received: a frame, or one segment of it. */
export interface ReplayCounts {
  frames: number;
  packets: number;
  /** Of the frames that were not dropped, as Ethernet. */
  bytes: number;
  /** Frames that arrived as several packets. */
  segmented: number;
  queues: number[];
  types: Record<string, number>;
  badChecksums: { ip: number; l4: number };
  drops: Partial<Record<ReplayDrop, number>>;
  /** `packets` is how many were in rings and bursts as they moved. */
  migrations?: { count: number; packets: number; totalPauseMillis: number; maxPauseMillis: number };
}

function nameOfType({ l3, l4, fragment }: RxMetadata): string {
  return l3 ? `${l3}/${fragment ? "fragment" : (l4 ?? "other")}` : "other";
}

export class Tally {
  readonly #counts: Omit<ReplayCounts, "types">;
  /** By the device's packet type, so that a name is made once and not for every packet. */
  readonly #types = new Map<number, { name: string; packets: number }>();

  constructor(queues: number) {
    const zeros = Array<number>(queues).fill(0);
    const badChecksums = { ip: 0, l4: 0 };
    this.#counts = { frames: 0, packets: 0, bytes: 0, segmented: 0, queues: zeros, badChecksums, drops: {} };
  }

  countDropped(reason: ReplayDrop): void {
    this.#counts.frames++;
    this.#counts.drops[reason] = (this.#counts.drops[reason] ?? 0) + 1;
  }

  countDelivered(frame: CapturedFrame, segments: number): void {
    this.#counts.frames++;
    this.#counts.bytes += frame.ethernet?.length ?? 0;
    if (segments > 1) this.#counts.segmented++;
  }

  countPacket(queue: number, metadata: RxMetadata): void {
    const counts = this.#counts;
    counts.packets++;
    counts.queues[queue] = (counts.queues[queue] ?? 0) + 1;
    if (metadata.ipChecksum === "bad") counts.badChecksums.ip++;
    if (metadata.l4Checksum === "bad") counts.badChecksums.l4++;
    const type = this.#types.get(metadata.packetType);
    if (type) type.packets++;
    else this.#types.set(metadata.packetType, { name: nameOfType(metadata), packets: 1 });
  }

  countMigration({ packets, pauseMillis }: MigrationReport): void {
    this.#counts.migrations ??= { count: 0, packets: 0, totalPauseMillis: 0, maxPauseMillis: 0 };
    const { migrations } = this.#counts;
    migrations.count++;
    migrations.packets += packets;
    migrations.totalPauseMillis += pauseMillis;
    migrations.maxPauseMillis = Math.max(migrations.maxPauseMillis, pauseMillis);
  }

  /** The commonest types come first. */
  counts(): ReplayCounts {
    const types: Record<string, number> = {};
    for (const { name, packets } of [...this.#types.values()].sort((a, b) => b.packets - a.packets)) {
      types[name] = (types[name] ?? 0) + packets;
    }
    return { ...this.#counts, types };
  }
}
