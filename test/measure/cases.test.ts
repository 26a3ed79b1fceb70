import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { createNic, type Nic } from "../../src/index.js";
import { withWorkload } from "../../src/measure/case.js";
import { flowsOf, hashOfFrame, inVxlan, tcpFrame } from "../../src/measure/cases/frames.js";
import { builtInCases } from "../../src/measure/cases/index.js";
import { pcapFile } from "../capture/builders.js";
import { rssHashOf, verifyChecksums } from "../support/reference.js";
import { scratchFolder } from "./support.js";

const all = builtInCases({});
const pathOf = scratchFolder();

function runTwice(entry, meddle = () => {}) {
  return withWorkload(entry, async (workload) => {
    await workload.run();
    await workload.run();
    meddle();
    return workload.packets;
  });
}

test.each(all.filter((entry) => "setUp" in entry))("$name runs and passes its own check", async (entry) => {
  expect(await runTwice(entry)).toBeGreaterThan(0);
});

test.each([
  [65_536, 64],
  [8192, 8192],
])("a capture is replayed up to %i frames of %i bytes, and no further", async (limit, length) => {
  const capture = pathOf("long.pcap");
  writeFileSync(capture, pcapFile(Array(limit + 1).fill(tcpFrame({ length }))));
  expect(await runTwice(builtInCases({ capture }).find(({ name }) => name === "replay/capture"))).toBe(limit);
});

test("steady traffic allocates nothing and does not grow the engine's memory", async () => {
  const figures = await all.find(({ name }) => name === "steady/one-thread").observe(100);
  expect(figures.map(({ name, value }) => [name, value])).toEqual([
    ["heap-a-burst", 0],
    ["engine-growth", 0],
  ]);
});

test("latency comes as ordered percentiles", async () => {
  const [median, p99, p999] = await all.find(({ name }) => name === "latency/one-thread").observe(1);
  expect(0 < median.value && median.value <= p99.value && p99.value <= p999.value).toBe(true);
});

describe("a case fails when the output is wrong", () => {
  const caseOn = (name, start) => builtInCases({ start }).find((entry) => entry.name === name);

  test.each(["round-trip/64", "rx/64"])("%s, under another RSS key", async (name) => {
    const start = (options) => createNic({ ...options, rss: { key: new Uint8Array(40).fill(7) } });
    await expect(runTwice(caseOn(name, start))).rejects.toThrow(`${name}: a packet has the wrong RSS hash`);
  });

  test.each([
    ["round-trip/1500", "damaged"],
    ["rx/1500", "damaged"],
    ["rsc/1448", "damaged"],
    ["tx/1500", "a frame on the wire is wrong"],
    ["tso/1448", "a frame on the wire is wrong"],
  ])("%s, with its payload changed in memory", async (name, complaint) => {
    let nic: Nic;
    const start = async (options) => (nic = await createNic(options));
    const changePayloads = () => {
      const memory = Buffer.from(nic.parts.engine.memory.buffer);
      const piece = tcpFrame({ length: 200 }).subarray(-16);
      for (let at = memory.indexOf(piece); at >= 0; at = memory.indexOf(piece, at)) memory[at] ^= 1;
    };
    await expect(runTwice(caseOn(name, start), changePayloads)).rejects.toThrow(complaint);
  });

  test.each(["checksum/1472", "rss/ipv4", "tso-check/exact", "tso-check/linux"])(
    "%s, when it never ran",
    async (name) => {
      await expect(withWorkload(caseOn(name), async () => {})).rejects.toThrow("an answer is wrong");
    },
  );
});

test("the cases' frames are valid, and spread evenly over the queues", () => {
  for (const [index, frame] of flowsOf(64, [64, 595, 9000], 16).entries()) {
    expect(verifyChecksums(frame)).toEqual({ ip: "good", l4: "good" });
    expect(verifyChecksums(inVxlan(frame, index))).toEqual({ ip: "good", l4: "none" });
    expect(hashOfFrame(frame)).toBe(rssHashOf(frame));
    expect(hashOfFrame(frame) % 16).toBe(index % 16);
  }
});

test.each(["migration/function", "migration/whole-nic"])(
  "%s loses no packet and reports a pause and a size",
  async (name) => {
    const figures = await all.find((entry) => entry.name === name).observe(1);
    expect(new Set(figures.filter(({ value }) => value > 0).map(({ unit }) => unit))).toEqual(new Set(["ms", "bytes"]));
  },
);
