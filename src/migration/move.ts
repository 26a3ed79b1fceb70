/** A live migration within one process. */
import type { Nic } from "../nic/nic.js";
import type { RestoredNic } from "./arrival.js";
import type { Transport } from "./channel.js";
import type { SaveOptions } from "./departure.js";
import { type MigrationReport, sendNic, takeNic } from "./live.js";

/** Both sides are this process, so a long wait only means that it is busy. */
const TIMEOUT_MILLIS = 600_000;

/** One direction. Undefined is its end. */
class Pipe {
  readonly #chunks: (Uint8Array | undefined)[] = [];
  #wake: () => void = () => {};

  put(chunk: Uint8Array | undefined): void {
    this.#chunks.push(chunk);
    this.#wake();
  }

  async take(): Promise<Uint8Array | undefined> {
    while (this.#chunks.length === 0) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    return this.#chunks.shift();
  }
}

function endOf(incoming: Pipe, outgoing: Pipe): () => Transport {
  return () => ({
    read: (): Promise<Uint8Array | undefined> => incoming.take(),
    write: async (chunk: Uint8Array): Promise<void> => outgoing.put(chunk),
    close: (): void => outgoing.put(undefined),
  });
}

/** Into a new engine with a new memory. The wire, the clock and the wire's verdicts pass to the new NIC. */
export async function moveNic(nic: Nic, options: SaveOptions = {}): Promise<RestoredNic & { report: MigrationReport }> {
  const [there, back] = [new Pipe(), new Pipe()];
  const { config, device } = nic.parts;
  const timeout = TIMEOUT_MILLIS;
  const [sent, taken] = await Promise.allSettled([
    sendNic(nic, endOf(back, there), { ...options, timeout }),
    takeNic(endOf(there, back), { wire: config.wires[0], clock: config.clock, timeout }, ({ parts }) =>
      parts.device.wire.inheritVerdicts(device.wire),
    ),
  ]);
  if (sent.status === "rejected") throw sent.reason;
  if (taken.status === "rejected") throw taken.reason;
  return { ...taken.value, report: sent.value };
}
