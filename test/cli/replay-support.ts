import { readFileSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { CaptureJob } from "../../src/cli/support/capture-job.js";
import { Replay, type ReplayOptions } from "../../src/replay/replay.js";
import { Segmentation } from "../../src/replay/segmentation.js";
import { TraceWriter } from "../../src/replay/trace.js";
import { loadCapture, parseJsonLines, scratch } from "../capture/files.js";
import { arpFrame, buildFrame } from "../support/frames.js";
import { runSplitq } from "./run.js";

/** Runs a replay that must succeed, and reads back all that it wrote. */
async function replay(args: string[], input?: Uint8Array) {
  const path = scratch();
  const outputs = ["--json", "--out", path("out.pcap"), "--trace", path("trace.jsonl")];
  const { status, stdout, stderr } = await runSplitq(["replay", ...args, ...outputs], input);
  expect(status, stderr).toBe(0);
  return {
    stderr,
    summary: JSON.parse(stdout),
    trace: parseJsonLines(readFileSync(path("trace.jsonl"), "utf8")),
    out: await loadCapture(path("out.pcap")),
    outBytes: readFileSync(path("out.pcap")),
  };
}

export const replayBytes = (input: Uint8Array, ...flags: string[]) => replay(["-", ...flags], input);

function startJob(input: string | Uint8Array, outName: string, traceName?: string) {
  const path = scratch();
  if (typeof input !== "string") writeFileSync(path("in"), input);
  const paths = { out: path(outName), trace: traceName && path(traceName) };
  const job = new CaptureJob(typeof input === "string" ? input : path("in"), paths, new AbortController().signal);
  return { job, ...paths };
}

/** What `replay` does, without the cost of a process. */
export async function replayInProcess(
  input: string | Uint8Array,
  options: Partial<ReplayOptions> = {},
  outName = "out",
) {
  const { job, out, trace } = startJob(input, outName, "trace");
  const defaults = { queues: 1, queueModel: "split", workers: 0, mtu: 9702, rules: [] } as const;
  const replay = await Replay.start({ ...defaults, ...options }, job.format);
  const begin = (file) => Object.assign(replay, { trace: new TraceWriter(file) });
  await job.run(replay, { begin }).finally(() => replay.close());
  return { path: out, out: await loadCapture(out), trace: parseJsonLines(readFileSync(trace, "utf8")) };
}

/** What `segment` does, without the cost of a process. */
export async function segmentInProcess(input: string | Uint8Array, mss: number, outName = "out") {
  const { job, out } = startJob(input, outName);
  const segmentation = await Segmentation.start(mss, "split", job.format);
  await job.run(segmentation).finally(() => segmentation.close());
  return { path: out, out: await loadCapture(out), counts: segmentation.counts };
}

/** Every frame is different, and the lengths take one Rx buffer of either size, or several. */
export function mixedFrames(count: number): Uint8Array[] {
  const lengths = [54, 64, 200, 60, 1514, 128, 2049, 90, 576, 70, 9000];
  const transports = ["tcp", "udp", "tcp", "sctp", "icmp"] as const;
  return Array.from({ length: count }, (_, index) => {
    if (index % 97 === 0) return arpFrame({ vlans: [index % 4096] });
    const [length, l4] = [lengths[index % lengths.length], transports[index % transports.length]];
    return buildFrame({ ip: index % 3 ? 4 : 6, l4, length, srcPort: index, seq: index });
  });
}
