import type { DropCounts } from "../../abi/records/outcomes.js";
import type { Counters } from "../../nic/counters.js";
import { formatTable } from "../support/table.js";
import type { WireSpec } from "../support/wire-spec.js";
import { frameRate } from "../traffic/units.js";
import type { Forwarder, Mode, PortCounts } from "./forwarder.js";

const FORMAT_VERSION = 1;

export interface ForwardSummary extends PortCounts {
  version: number;
  mode: Mode;
  seconds: number;
  /** Of received frames. */
  pps: number;
  ignored: number;
  dropped: number;
  drops: Partial<DropCounts>;
  ports: (PortCounts & { wire: string })[];
}

/** The reasons that have a count. */
export function lostFrames(drops: DropCounts): Partial<DropCounts> {
  return Object.fromEntries(Object.entries(drops).filter(([, count]) => count > 0));
}

function sum(counts: readonly number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}

export function summarize(
  { ports, ignored }: Forwarder,
  drops: Counters["drops"],
  { mode, wire }: { mode: Mode; wire: readonly WireSpec[] },
  seconds: number,
): ForwardSummary {
  const received = sum(ports.map((port) => port.received));
  return {
    version: FORMAT_VERSION,
    mode,
    seconds,
    received,
    sent: sum(ports.map((port) => port.sent)),
    pps: received / seconds,
    ignored,
    dropped: sum(Object.values(drops)),
    drops: lostFrames(drops),
    ports: ports.map((counts, port) => ({ wire: (wire[port] as WireSpec).text, ...counts })),
  };
}

export function formatSummary({ ports, drops, dropped, ignored, mode, pps, seconds }: ForwardSummary): string {
  const table = formatTable([
    ["Wire", "Received", "Sent"],
    ...ports.map(({ wire, received, sent }) => [wire, received, sent]),
  ]);
  const reasons = Object.entries(drops).map(([reason, count]) => `${reason} ${count}`);
  const lines = [
    ...(mode === "echo" ? [`Ignored: ${ignored}`] : []),
    `Drops: ${dropped}${dropped > 0 ? ` (${reasons.join(", ")})` : ""}`,
    `Rate: ${frameRate(pps)} received over ${seconds.toFixed(1)} s`,
  ];
  return `${table}\n${lines.join("\n")}\n`;
}
