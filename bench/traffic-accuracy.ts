// npm run bench:traffic: holds splitq generate and splitq throughput against a DPDK device whose capacity is known.
import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import * as z from "zod";
import { runGuarded } from "../src/cli/support/stop.js";
import { formatTable } from "../src/cli/support/table.js";
import { runForJson, THIS_BUILD } from "../src/measure/build.js";
import { buildPeers, peerProgram } from "./peers/dpdk.js";

const LIMIT_PPS = 500_000;
const [DEVICE_CORE, TESTER_CORE] = ["0", "1"];
const DEVICE_SECONDS = "120";
const RATE_TOLERANCE = 0.01;
const SEARCH_TOLERANCE = 0.05;

const runSchema = z.object({ sent: z.int(), received: z.int(), lost: z.int(), pps: z.number() });
const searchSchema = z.object({
  results: z.array(z.object({ size: z.int(), pps: z.number(), trials: z.array(runSchema.omit({ lost: true })) })),
});

type Check = readonly [what: string, ours: number, truth: number, tolerance: number];

/** The command's JSON, and the frames that the device received and sent meanwhile. */
async function againstDevice(...args: string[]): Promise<[unknown, number, number]> {
  const folder = await mkdtemp(join(tmpdir(), "splitq-peer-"));
  const socket = join(folder, "socket");
  const device = promisify(execFile)(peerProgram("memif-policer"), [
    `${LIMIT_PPS}`,
    DEVICE_SECONDS,
    DEVICE_CORE,
    socket,
  ]);
  const command = [process.execPath, join(THIS_BUILD, "dist/cli/main.js"), ...args, "--wire", `memif:${socket}`];
  const tester = runForJson("taskset", ["-c", TESTER_CORE, ...command, "--wait", "0.1", "--json"]);
  try {
    const [result, { stdout }] = await Promise.all([tester.finally(() => device.child.kill()), device]);
    return [result, ...z.tuple([z.int(), z.int()]).parse(JSON.parse(stdout.trim().split("\n").at(-1) ?? ""))];
  } finally {
    await rm(folder, { recursive: true });
  }
}

async function checkRun(pps: number): Promise<Check[]> {
  const [result, received, sent] = await againstDevice("generate", "--rate", `${pps}`, "--count", `${pps}`);
  const run = runSchema.parse(result);
  return [
    [`at ${pps} pps: sent`, run.sent, received, 0],
    [`at ${pps} pps: received`, run.received, sent, 0],
    [`at ${pps} pps: lost`, run.lost, received - sent, 0],
    [`at ${pps} pps: rate`, Math.round(run.pps), pps, RATE_TOLERANCE],
  ];
}

async function checkSearch(): Promise<Check[]> {
  const [result, received, sent] = await againstDevice("throughput", "--sizes", "64,1518", "--trial-seconds", "0.7");
  const { results } = searchSchema.parse(result);
  const total = (count: "sent" | "received"): number =>
    results.flatMap(({ trials }) => trials).reduce((sum, trial) => sum + trial[count], 0);
  return [
    ["search: sent", total("sent"), received, 0],
    ["search: received", total("received"), sent, 0],
    ...results.map(
      ({ size, pps }): Check => [`search: limit at ${size} bytes`, Math.round(pps), LIMIT_PPS, SEARCH_TOLERANCE],
    ),
  ];
}

await runGuarded(async () => {
  await buildPeers();
  const checks = [...(await checkRun(LIMIT_PPS / 2)), ...(await checkRun(LIMIT_PPS * 4)), ...(await checkSearch())];
  const holds = ([, ours, truth, tolerance]: Check): boolean => Math.abs(ours - truth) <= truth * tolerance;
  const rows = checks.map((check) => [
    check[0],
    check[1],
    check[2],
    `${check[3] * 100}%`,
    holds(check) ? "ok" : "WRONG",
  ]);
  process.stdout.write(formatTable([["", "splitq", "DPDK, or as set", "allowed", ""], ...rows]));
  if (!checks.every(holds)) throw new Error("the generator and the device disagree");
});
