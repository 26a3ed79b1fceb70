import type { Burst } from "../../driver/packets/burst.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import type { NicOptions } from "../../nic/options.js";
import { type BenchCase, failureIn, type Workload } from "../case.js";
import type { Figure } from "../turns.js";
import { flowsOf, hashOfFrame, isSame } from "./frames.js";

export const BURST = 32;
export const IN_FLIGHT = 256;

/** `createNic`, or the gate's stand-in that uses the counting module. */
export type StartNic = (options: NicOptions) => Promise<Nic>;

export interface BuiltInCase extends BenchCase {
  /** Set if the gate cannot count it. */
  readonly uncounted?: "all";
}

/** A case that reports figures other than a packet rate. */
export interface Probe {
  readonly name: string;
  observe(timeMs: number): Promise<Figure[]>;
}

/** A probe whose failure names it. */
export function probe(name: string, observe: () => Promise<Figure[]>): Probe {
  return { name, observe: () => observe().catch((cause: unknown) => Promise.reject(failureIn(name, cause))) };
}

/** The frames to keep in flight: at least a whole burst for each queue. */
export function flowsFor(queues: number, bytes: number): Uint8Array[] {
  return flowsOf(Math.max(IN_FLIGHT, queues * BURST), [bytes], queues);
}

/** A case on a NIC of its own, which is closed whatever happens, and must have dropped nothing. */
export function onNic(
  name: string,
  start: () => Promise<Nic>,
  prepare: (nic: Nic) => Workload | Promise<Workload>,
): BuiltInCase {
  const setUp = async (): Promise<Workload> => {
    const nic = await start();
    try {
      const workload = await prepare(nic);
      const verify = async (): Promise<void> => {
        await workload.verify();
        for (const [reason, count] of Object.entries(nic.counters().drops)) {
          ensure(count === 0, `${count} packets were dropped as ${reason}`, Error);
        }
      };
      return { ...workload, verify, close: () => nic.close() };
    } catch (error) {
      await nic.close();
      throw error;
    }
  };
  return { name, setUp };
}

const EMPTY_POLLS_A_LOOK = 1 << 16;
const STALL_MS = 10_000;

/** Turns a loop that would wait for ever into an error, and reads the clock too seldom to cost anything. */
export class StallGuard {
  #emptyPolls = 0;
  #deadline = 0;

  /** Takes how many packets a poll brought, and returns it. */
  note(count: number): number {
    if (count > 0) this.#emptyPolls = 0;
    else if (++this.#emptyPolls % EMPTY_POLLS_A_LOOK === 0) this.#look();
    return count;
  }

  #look(): void {
    if (this.#emptyPolls === EMPTY_POLLS_A_LOOK) this.#deadline = performance.now() + STALL_MS;
    ensure(performance.now() < this.#deadline, `no packet arrived for ${STALL_MS} ms`, Error);
  }
}

/** Strikes received packets off the list of those expected. Each must be intact, hashed rightly and found good. */
export class Checklist {
  readonly #waiting: Uint8Array[];

  constructor(frames: readonly Uint8Array[]) {
    this.#waiting = [...frames];
  }

  get isDone(): boolean {
    return this.#waiting.length === 0;
  }

  /** Frees the burst. */
  strikeOff(burst: Burst): void {
    for (let index = 0; index < burst.length; index++) {
      const bytes = burst.bytes(index);
      const place = this.#waiting.findIndex((frame) => isSame(frame, bytes));
      ensure(place >= 0, "a packet arrived damaged, or twice", Error);
      this.#waiting.splice(place, 1);
      const metadata = burst.metadata(index);
      const { l3, ipChecksum, l4Checksum } = metadata.tunnel ?? metadata;
      const hasGoodHeader = l3 === "ipv6" || ipChecksum === "good";
      ensure(hasGoodHeader && l4Checksum === "good", "a packet's checksums were not found good", Error);
      ensure(
        metadata.tunnel !== null || metadata.rssHash === hashOfFrame(bytes),
        "a packet has the wrong RSS hash",
        Error,
      );
    }
    burst.free();
  }
}
