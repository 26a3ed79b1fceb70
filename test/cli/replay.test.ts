import { writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { Limit } from "../../src/abi/records/limits.js";
import { pcapFile, pcapngBlocks } from "../capture/builders.js";
import { loadCapture, loadFrames, parseJsonLines, scratch } from "../capture/files.js";
import { hex, kernelCase } from "../conformance/card.js";
import { arpFrame, buildFrame } from "../support/frames.js";
import { concat, padded, payloadOf, rssHashOf, verifyChecksums } from "../support/reference.js";
import { mixedFrames, replayBytes } from "./replay-support.js";
import { runSplitq } from "./run.js";

test("the table shows packets by queue and type, bad checksums, drops and the rate", async () => {
  const badIp = buildFrame().fill(0, 24, 26);
  const frames = [buildFrame({ ip: 6, l4: "tcp" }), badIp, badIp, arpFrame(), buildFrame({ length: 1515 })];
  const { status, stdout, stderr } = await runSplitq(["replay", "-", "--mtu", "1500"], pcapFile(frames));
  expect([status, stderr]).toEqual([0, ""]);
  expect(stdout.replace(/ +/g, " ").split("\n")).toEqual([
    "Frames read 5",
    " segmented 0",
    "Packets forwarded 4",
    "By queue queue 0 4",
    "By type ipv4/udp 2",
    " ipv6/tcp 1",
    " other 1",
    "Bad checksums ip 2",
    " l4 0",
    "Drops oversize 1",
    "",
    expect.stringMatching(/^Rate: [\d.]+ [kM]?pps/),
    "",
  ]);
});

describe("a mix of flows and sizes", () => {
  const frames = mixedFrames(3000);

  test("comes out of many queues in input order, with its times", async () => {
    const { out, trace, summary } = await replayBytes(gzipSync(pcapFile(frames)), "--queues", "16");
    expect(hex(out.map(({ bytes }) => bytes))).toEqual(hex(frames.map(padded)));
    expect(out.map(({ seconds }) => seconds)).toEqual(frames.map((_, index) => index));
    expect(trace.map(({ queue }) => queue)).toEqual(frames.map((frame) => (rssHashOf(frame) ?? 0) % 16));
    expect(summary).toMatchObject({ version: 1, complete: true, frames: 3000, packets: 3000, drops: {} });
    expect(summary.queues.every((packets: number) => packets > 0)).toBe(true);
  });

  test.each(["--workers 3", "--queue-model single --workers 1"])(
    "gives the same output and trace with %s",
    async (flags) => {
      const common = ["--queues", "4", "--mtu", "576"];
      const plain = await replayBytes(pcapFile(frames), ...common);
      const other = await replayBytes(pcapFile(frames), ...common, ...flags.split(" "));
      expect(plain.summary.segmented * plain.summary.drops.oversize).toBeGreaterThan(0);
      expect(other.trace).toEqual(plain.trace);
      expect(other.outBytes.equals(plain.outBytes)).toBe(true);
    },
  );
});

test.each(["", "--workers 2", "--queue-model single", "--queue-model single --workers 2"])(
  "migrations with packets in the rings change neither the output nor the trace: %s",
  async (flags) => {
    const input = pcapFile(mixedFrames(1000));
    const common = ["--queues", "4", "--mtu", "1500", ...flags.split(" ").filter(Boolean)];
    const plain = await replayBytes(input, ...common);
    const moved = await replayBytes(input, ...common, "--migrate-every", "400");
    expect(moved.trace).toEqual(plain.trace);
    expect(moved.outBytes.equals(plain.outBytes)).toBe(true);
    expect(moved.summary.migrations.count).toBe(2);
    expect(moved.summary.migrations.packets).toBeGreaterThan(0);
  },
);

describe("--rule", () => {
  const input = pcapFile([53, 80, 443, 53].map((dstPort) => buildFrame({ dstPort })));

  test.each([[[]], [["--migrate-every", "1"]]])("steers and drops %s", async (flags) => {
    const rules = ["flow-type udp4 dst-port 53 action 3", "flow-type udp4 dst-port 80 action -1"];
    const ruleFlags = rules.flatMap((rule) => ["--rule", rule]);
    const { trace, out, summary } = await replayBytes(input, "--queues", "4", ...ruleFlags, ...flags);
    const byHash = (rssHashOf(buildFrame({ dstPort: 443 })) ?? 0) % 4;
    expect(trace.map(({ queue, dropped }) => dropped ?? queue)).toEqual([3, "rule", byHash, 3]);
    expect([out.length, summary.drops]).toEqual([3, { rule: 1 }]);
  });

  test.each([
    ["flow-type udp4 dst-prot 53 action 0", "dst-prot"],
    ["flow-type udp4 action 7", "queue"],
  ])("is wrong usage: %s", async (rule, named) => {
    const outcome = await runSplitq(["replay", "-", "--rule", rule], input);
    expect(outcome).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(named) });
  });
});

describe("frames over the MTU", () => {
  test("TCP is segmented as the kernel does it, and every segment has the frame's time", async () => {
    const { input, segments } = await kernelCase("tcp4-mss1448");
    const { out, trace } = await replayBytes(pcapFile([{ bytes: input, seconds: 77 }]), "--mtu", "1500");
    expect(out).toMatchObject(segments.map((bytes) => ({ bytes, seconds: 77 })));
    expect(trace).toMatchObject([{ segments: 7, dropped: null, l4: "tcp", l4Checksum: "good" }]);
  });

  test("the MTU is exact, with and without tags", async () => {
    const lengths = [[], [1], [1, 2]].flatMap((vlans) => [0, 1].map((over) => ({ vlans, payload: 1472 + over })));
    const { trace } = await replayBytes(pcapFile(lengths.map(buildFrame)), "--mtu", "1500");
    expect(trace.map(({ dropped }) => dropped)).toEqual([null, "oversize", null, "oversize", null, "oversize"]);
  });

  test("the longest frame becomes more segments than the rings hold, and one byte more is dropped", async () => {
    const frames = [0, 1].map((over) => buildFrame({ l4: "tcp", length: Limit.SUPER_FRAME + over }));
    const { out, trace } = await replayBytes(pcapFile([...frames, buildFrame()]), "--mtu", "68");
    expect(trace).toMatchObject([
      { segments: 9379 },
      { dropped: "oversize", queue: null, segments: 0 },
      { segments: 1 },
    ]);
    const segments = out.slice(0, -1).map(({ bytes }) => bytes);
    const payloads = segments.map(payloadOf);
    expect(Buffer.concat(payloads).equals(frames[0].subarray(54))).toBe(true);
    expect(segments.every((frame) => verifyChecksums(frame).l4 === "good")).toBe(true);
  });
});

test("a frame that was cut short stays so, and never has a good L4 checksum", async () => {
  const records = [
    { bytes: buildFrame({ payload: new Uint8Array(18) }).subarray(0, 50), wireLength: 60 },
    { bytes: buildFrame({ l4: "tcp", length: 1514 }).subarray(0, 96), wireLength: 1514 },
    { bytes: buildFrame({ l4: "tcp", length: 80_000 }).subarray(0, 65_535), wireLength: 80_000 },
  ];
  const { out, trace } = await replayBytes(pcapFile(records));
  expect(trace.map(({ l4Checksum }) => l4Checksum)).toEqual(["none", "none", "none"]);
  expect(out).toMatchObject(records.slice(0, 2).map(({ bytes, wireLength }) => ({ bytes, wireLength })));
});

test("in a mixed file, frames that cannot become Ethernet are drops, and so are empty ones", async () => {
  const ng = pcapngBlocks();
  const start = concat(ng.section(), ng.interface({ linkType: 105 }), ng.packet(buildFrame()), ng.interface());
  const { summary, out } = await replayBytes(concat(start, ng.packet(new Uint8Array(), 1), ng.packet(buildFrame(), 1)));
  expect(summary).toMatchObject({ frames: 3, packets: 1, drops: { linkType: 1, runt: 1 } });
  expect(out).toMatchObject([{ bytes: buildFrame() }]);
});

test("--loop repeats a file, and refuses a pipe", async () => {
  const path = scratch();
  const frames = [buildFrame(), buildFrame({ l4: "tcp" })];
  writeFileSync(path("in"), gzipSync(pcapFile(frames)));
  const { stdout } = await runSplitq(["replay", path("in"), "--loop", "3", "--out", path("out"), "--trace", "-"]);
  expect(parseJsonLines(stdout).map(({ frame }) => frame)).toEqual([1, 2, 3, 4, 5, 6]);
  expect(await loadFrames(path("out"))).toEqual([...frames, ...frames, ...frames]);
  const piped = await runSplitq(["replay", "-", "--loop", "2"], pcapFile(frames));
  expect(piped).toMatchObject({ status: 2, stderr: "splitq: --loop: standard input can be read only once\n" });
});

test("a capture with no frames gives one with no frames", async () => {
  expect(await replayBytes(pcapFile([]))).toMatchObject({ out: [], trace: [], summary: { frames: 0, mpps: 0 } });
});

test("when an output takes standard output, the summary goes to standard error", async () => {
  const path = scratch()("out.pcap");
  const input = pcapFile([buildFrame()]);
  const out = await runSplitq(["replay", "-", "--out", "-"], input);
  writeFileSync(path, out.stdoutBytes);
  expect(await loadFrames(path)).toEqual([buildFrame()]);
  expect(out.stderr).toContain("Rate:");
  const trace = await runSplitq(["replay", "-", "--trace", "-", "--out", path], input);
  expect(parseJsonLines(trace.stdout)).toMatchObject([{ frame: 1, caplen: 64 }]);
  expect(await loadCapture(path)).toHaveLength(1);
});

test("a time after 2106 wraps, with a warning", async () => {
  const ng = pcapngBlocks();
  const packets = [2n ** 32n - 1n, 2n ** 32n].map((seconds) => ng.packet(buildFrame(), 0, seconds));
  const { out, stderr } = await replayBytes(concat(ng.section(), ng.interface({ resolution: 0 }), ...packets));
  expect(out.map(({ seconds }) => seconds)).toEqual([2 ** 32 - 1, 0]);
  expect(stderr).toBe("splitq: warning: pcap holds times from 1970 to 2106, so 1 of them wrapped around\n");
});
