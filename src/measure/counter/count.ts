import { ensure } from "../../engine/validation.js";
import { type BenchCase, checkCases, checkWorkload, type Workload } from "../case.js";
import { isSelected } from "../select.js";
import type { EngineCounter } from "./engines.js";
import { pollsInVain } from "./idleness.js";
import type { Inspector } from "./inspector.js";
import type { CountRequest, Message, RawCounts, ScriptCoverage } from "./protocol.js";
import { realMillis, startAfresh } from "./steady-time.js";

/** Several times round every ring, so that what happens once a lap has its true share. */
const PACKETS = 16_384;
/** Each allocation that is watched takes microseconds. So the heap is watched for fewer packets, and blocks of code. */
const HEAP_PACKETS = 4096;
const HEAP_BLOCKS = 500_000;
const HEARTBEAT_MS = 100;

export interface Instruments {
  readonly engines: EngineCounter;
  readonly inspector: Inspector;
  tell(message: Message): void;
}

async function repeat(workload: Workload, runs: number, heartbeat: () => void): Promise<void> {
  let lastBeat = realMillis();
  for (let run = 0; run < runs; run++) {
    const outcome = workload.run();
    if (outcome !== undefined) await outcome;
    if (realMillis() - lastBeat < HEARTBEAT_MS) continue;
    heartbeat();
    lastBeat = realMillis();
  }
}

/** It goes by halves, so that a small change in the work leaves it as it was. */
function heapRuns(packets: number, runs: number, coverage: readonly ScriptCoverage[]): number {
  const ranges = coverage.flatMap(({ functions }) => functions.flatMap(({ ranges }) => ranges));
  const blocksARun = ranges.reduce((total, { count }) => total + count, 0) / runs;
  let wanted = Math.ceil(HEAP_PACKETS / packets);
  while (wanted > 1 && wanted * blocksARun > HEAP_BLOCKS) wanted = Math.ceil(wanted / 2);
  return wanted;
}

async function countRuns(
  workload: Workload,
  instruments: Instruments,
  heartbeat: () => void,
): Promise<Omit<RawCounts, "name">> {
  const { engines, inspector } = instruments;
  const { packets } = workload;
  const runs = Math.ceil(PACKETS / packets);
  // These runs also leave behind what happens only once.
  const isIdle = await pollsInVain(() => repeat(workload, runs, heartbeat));
  ensure(!isIdle, `it does no work: it polls, but no packet was received or sent in ${runs} runs`, Error);

  inspector.takeCoverage();
  engines.start();
  await repeat(workload, runs, heartbeat);
  const [instructions, coverage] = [engines.stop(), inspector.takeCoverage()];

  const watchedRuns = heapRuns(packets, runs, coverage);
  inspector.watchHeap();
  await repeat(workload, watchedRuns, heartbeat);
  const allocations = inspector.takeAllocations();
  return { packets: runs * packets, instructions, coverage, heapPackets: watchedRuns * packets, allocations };
}

async function countCase(benchCase: BenchCase, instruments: Instruments): Promise<RawCounts> {
  const { name } = benchCase;
  const enter = (method: string): void => instruments.tell({ kind: "step", step: `${name}: ${method}` });
  startAfresh();
  enter("setUp()");
  const workload = checkWorkload(await benchCase.setUp());
  let counts: Omit<RawCounts, "name">;
  try {
    enter("run()");
    counts = await countRuns(workload, instruments, () => enter("run()"));
    enter("verify()");
    await workload.verify();
  } catch (error) {
    // The first failure is the one to report.
    await Promise.allSettled([(async () => workload.close?.())()]);
    throw error;
  }
  enter("close()");
  await workload.close?.();
  return { name, ...counts };
}

function refuseThread(): never {
  throw new Error(
    "it starts a thread, whose work cannot be counted and would make the counts vary. Give the NIC workers: 0",
  );
}

/** The user's modules, as against Node's, their dependencies' and evaluated code. */
function isProjectFile(url: string): boolean {
  return url !== "" && !/[\\/]node_modules[\\/]/.test(url) && !url.startsWith(new URL("../..", import.meta.url).href);
}

export async function countCases({ casesUrl, patterns }: CountRequest, instruments: Instruments): Promise<void> {
  const { inspector, tell } = instruments;
  const { default: exported } = await import(casesUrl);
  // A loader that turns a module into CommonJS wraps its default export once more.
  const cases = checkCases(exported?.__esModule ? exported.default : exported, "its default export");
  const scriptIds = new Set<string>();
  process.on("worker", refuseThread);
  for (const benchCase of cases.filter(({ name }) => isSelected(name, patterns))) {
    const counts = await countCase(benchCase, instruments);
    for (const { scriptId } of [...counts.coverage, ...counts.allocations]) scriptIds.add(scriptId);
    tell({ kind: "counted", counts });
  }
  tell({ kind: "step", step: "reading the sources" });
  const scripts = inspector.readScripts((scriptId, url) => scriptIds.has(scriptId) || isProjectFile(url));
  tell({ kind: "done", names: cases.map(({ name }) => name), scripts });
}
