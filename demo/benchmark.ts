import { NANOS_PER_SECOND } from "../src/engine/units.js";
import type { TimedRound } from "../src/measure/harness.js";
import { byId, tableRow } from "./dom.js";
import { formatBitRate, formatRate } from "./format.js";

export type BenchmarkMessage = (TimedRound & { readonly name: string }) | { readonly end: string };

/** Fills the table as results come. */
export async function runBenchmark(): Promise<void> {
  const [results, status] = [byId("results"), byId("benchmark-status")];
  byId("benchmark-panel").hidden = false;
  results.replaceChildren();
  status.textContent = "Running…";
  const worker = new Worker(new URL("./benchmark-worker.ts", import.meta.url), { type: "module" });
  status.textContent = await new Promise<string>((resolve) => {
    worker.onerror = (event: ErrorEvent): void => resolve(`Failed: ${event.message ?? "its worker did not load"}`);
    worker.onmessage = ({ data }: MessageEvent<BenchmarkMessage>): void => {
      if ("end" in data) {
        resolve(data.end);
        return;
      }
      const rate = NANOS_PER_SECOND / data.nsPerPacket;
      results.append(tableRow(data.name, formatRate(rate), formatBitRate(rate * (data.bytesPerPacket ?? 0))));
    };
  });
  worker.terminate();
}
