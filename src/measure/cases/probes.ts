import { setTimeout } from "node:timers/promises";
import type { RxQueue, TxQueue } from "../../driver/queues/queues.js";
import { NANOS_PER_MILLI } from "../../engine/units.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import type { NicOptions } from "../../nic/options.js";
import { quantile } from "../../report/statistics.js";
import { allocationOf } from "../allocation.js";
import { type Workload, withWorkload } from "../case.js";
import type { Figure } from "../turns.js";
import { flowsOf } from "./frames.js";
import { BURST, Checklist, IN_FLIGHT, onNic, type Probe, probe, StallGuard, type StartNic } from "./rig.js";
import { circulate } from "./round-trip.js";

const MICROS_PER_MS = 1e3;
/** A hundred trips lie beyond the 99.9th percentile. */
const TRIPS = 100_000;
const PERCENTILES = { median: 0.5, p99: 0.99, "p99.9": 0.999 };
/** Long enough for the compiler's threads to finish what start-up gave them. */
const SETTLE_MS = 300;
const IDLE_MS = 500;

/** One packet at a time, from before `send` until `receive` has it. One reading of the clock is in each figure. */
function timeTrips(nic: Nic, times: Float64Array): Workload {
  const frames = flowsOf(1, [64]);
  const [rx, tx] = [nic.rx[0] as RxQueue, nic.tx[0] as TxQueue];
  const burst = nic.createBurst(1);
  const guard = new StallGuard();
  burst.push(frames[0] as Uint8Array);
  const trip = (): number => {
    const start = performance.now();
    tx.send(burst);
    do nic.poll();
    while (guard.note(rx.receive(burst)) === 0);
    return (performance.now() - start) * NANOS_PER_MILLI;
  };
  return {
    packets: times.length,
    run(): void {
      for (let index = 0; index < times.length; index++) times[index] = trip();
    },
    verify: () => new Checklist(frames).strikeOff(burst),
  };
}

function latency(name: string, start: () => Promise<Nic>): Probe {
  const observe = (): Promise<Figure[]> => {
    const times = new Float64Array(TRIPS);
    return withWorkload(
      onNic(name, start, (nic) => timeTrips(nic, times)),
      async ({ run }: Workload): Promise<Figure[]> => {
        // The first run warms up.
        run();
        run();
        return Object.entries(PERCENTILES).map(([label, share]) => ({
          name: label,
          unit: "ns",
          value: quantile(times, share),
        }));
      },
    );
  };
  return { name, observe };
}

/** The whole process's CPU time while a receive is awaited and nothing comes. A packet then shows that it was awake. */
async function idle(start: () => Promise<Nic>): Promise<Figure[]> {
  const nic = await start();
  try {
    const bursts = (nic.rx[0] as RxQueue).bursts({ signal: AbortSignal.timeout(20 * IDLE_MS) });
    const arrival = bursts.next();
    await setTimeout(SETTLE_MS);
    const [before, startMs] = [process.cpuUsage(), performance.now()];
    await setTimeout(IDLE_MS);
    const { user, system } = process.cpuUsage(before);
    const share = (user + system) / MICROS_PER_MS / (performance.now() - startMs);

    const burst = nic.createBurst(1);
    burst.push(flowsOf(1, [64])[0] as Uint8Array);
    nic.tx[0]?.send(burst);
    ensure((await arrival).value?.length === 1, "the idle NIC did not wake for a packet", Error);
    await bursts.return();
    return [{ name: "cpu", unit: "% of a core", value: share * 100 }];
  } finally {
    await nic.close();
  }
}

/** What the round trip allocates, with the compilers on and the real clock, and how far the engine's memory grows. */
function steady(name: string, start: () => Promise<Nic>): Probe {
  const observe = (timeMs: number): Promise<Figure[]> => {
    let engineBytes = (): number => 0;
    const traffic = onNic(name, start, (nic: Nic): Workload => {
      engineBytes = (): number => nic.parts.engine.memory.buffer.byteLength + nic.parts.engine.bytesInUse;
      return circulate(nic, flowsOf(IN_FLIGHT, [64]));
    });
    return withWorkload(traffic, async ({ run, packets }: Workload): Promise<Figure[]> => {
      const before = engineBytes();
      let runs = 0;
      for (const end = performance.now() + timeMs; performance.now() < end; runs++) run();
      const heapBytes = allocationOf(run, runs) / ((runs * packets) / BURST);
      return [
        { name: "heap-a-burst", unit: "bytes", value: Math.round(heapBytes) },
        { name: "engine-growth", unit: "bytes", value: engineBytes() - before },
      ];
    });
  };
  return { name, observe };
}

export function probes(start: StartNic): Probe[] {
  const threads: [string, NicOptions][] = [
    ["one-thread", {}],
    ["two-threads", { workers: 1 }],
  ];
  return [
    ...threads.map(([label, options]) => latency(`latency/${label}`, () => start(options))),
    ...threads.map(([label, options]) => probe(`idle/${label}`, () => idle(() => start(options)))),
    ...threads.map(([label, options]) => steady(`steady/${label}`, () => start(options))),
  ];
}
