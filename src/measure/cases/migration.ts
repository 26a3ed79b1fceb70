import { type DmaRange, PAGE_BYTES } from "../../device/pci/dma.js";
import { migrationOf } from "../../device/pci/state/machine.js";
import { MigrationState } from "../../device/pci/state/states.js";
import { ensure } from "../../engine/validation.js";
import { moveNic } from "../../migration/move.js";
import type { Nic } from "../../nic/nic.js";
import { median } from "../../report/statistics.js";
import type { Workload } from "../case.js";
import type { Figure } from "../turns.js";
import { type BuiltInCase, flowsFor, onNic, type Probe, probe, type StartNic } from "./rig.js";
import { circulate, collect, launch } from "./round-trip.js";

/** A few milliseconds of traffic. Each report clears the log, so that pages must be marked again. */
const RUNS_A_REPORT = 64;
const QUEUES = 4;
const PAUSES = 20;

function withLogging(nic: Nic, bytes: number): Workload {
  const traffic = circulate(nic, flowsFor(1, bytes));
  const { dirtyLog, dma } = nic.parts.pf;
  const { iova, length } = dma.ranges[0] as DmaRange;
  let dirty: Uint8Array = new Uint8Array();
  dirtyLog.start([]);
  return {
    packets: RUNS_A_REPORT * traffic.packets,
    bytes: RUNS_A_REPORT * traffic.packets * bytes,
    run(): void {
      for (let count = 0; count < RUNS_A_REPORT; count++) traffic.run();
      dirty = dirtyLog.report(iova, length, BigInt(PAGE_BYTES));
    },
    verify(): void | Promise<void> {
      ensure(dirty.some(Boolean), "no page was logged", Error);
      return traffic.verify();
    },
  };
}

/** Runs `move` on a NIC whose rings hold packets, and then expects them all from the NIC that it returns. */
async function underTraffic(start: StartNic, move: (nic: Nic) => Promise<[Nic, Figure[]]>): Promise<Figure[]> {
  const frames = flowsFor(QUEUES, 1500);
  let nic = await start({ queues: QUEUES });
  try {
    launch(nic, frames);
    const [next, figures] = await move(nic);
    nic = next;
    collect(nic, frames);
    return figures;
  } finally {
    await nic.close();
  }
}

/** From the stop until it runs again, loaded from its own saved state. The first pause runs code that is still cold. */
async function saveAndLoad(nic: Nic): Promise<[Nic, Figure[]]> {
  const migration = migrationOf(nic.parts.pf);
  let stateBytes = 0;
  const pauses = Array.from({ length: PAUSES }, (): number => {
    const start = performance.now();
    migration.setState(MigrationState.STOP_COPY);
    const state = migration.read(Number.MAX_SAFE_INTEGER);
    migration.setState(MigrationState.RESUMING);
    migration.write(state);
    migration.setState(MigrationState.RUNNING);
    nic.poll();
    stateBytes = state.length;
    return performance.now() - start;
  });
  const figures = [
    { name: "first-pause", unit: "ms", value: pauses[0] as number },
    { name: "later-pause", unit: "ms", value: median(pauses.slice(1)) },
    { name: "state", unit: "bytes", value: stateBytes },
  ];
  return [nic, figures];
}

async function moveWhole(nic: Nic): Promise<[Nic, Figure[]]> {
  const { nic: next, report } = await moveNic(nic);
  const figures = [
    { name: "first-pause", unit: "ms", value: report.pauseMillis },
    { name: "sent", unit: "bytes", value: report.bytes },
  ];
  return [next, figures];
}

export function migrationCases(start: StartNic): (BuiltInCase | Probe)[] {
  const logging = (bytes: number): BuiltInCase => ({
    ...onNic(
      `dirty-logging/${bytes}`,
      () => start({}),
      (nic) => withLogging(nic, bytes),
    ),
    // Each report returns a new bitmap.
  });
  return [
    ...[64, 1500].map(logging),
    probe("migration/function", () => underTraffic(start, saveAndLoad)),
    probe("migration/whole-nic", () => underTraffic(start, moveWhole)),
  ];
}
