import { expect, test } from "vitest";
import { pcapFile } from "../capture/builders.js";
import { loadCapture, scratch } from "../capture/files.js";
import { hex, KERNEL_CASES, kernelCase, QUEUE_MODELS } from "../conformance/card.js";
import { arpFrame, buildFrame } from "../support/frames.js";
import { padded } from "../support/reference.js";
import { runSplitq } from "./run.js";

async function segment(input: Uint8Array, mss: number, ...flags: string[]) {
  const path = scratch()("out.pcap");
  const { status, stdout, stderr } = await runSplitq(
    ["segment", "-", "--mss", `${mss}`, "--out", path, ...flags],
    input,
  );
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  return { stdout, out: await loadCapture(path) };
}

// test/conformance has the cases with other sizes, which would each take a process here.
test.each(QUEUE_MODELS)("gives the kernel's segments, with their frames' times, with %s queues", async (model) => {
  const cases = await Promise.all(KERNEL_CASES.filter(({ mss }) => mss === 1448).map(({ name }) => kernelCase(name)));
  const { out } = await segment(pcapFile(cases.map(({ input }) => input)), 1448, "--queue-model", model);
  expect(hex(out.map(({ bytes }) => bytes))).toEqual(hex(cases.flatMap(({ segments }) => segments)));
  expect(out.map(({ seconds }) => seconds)).toEqual(cases.flatMap(({ segments }, index) => segments.map(() => index)));
});

test("leaves other frames as they are, bad checksums and all", async () => {
  const others = [
    arpFrame(),
    buildFrame({ l4: "icmp", length: 3000 }).fill(0, 24, 26),
    buildFrame({ l4: "sctp", length: 3000 }).fill(0, 42, 46),
    buildFrame({ fragment: { offset: 0, more: true }, length: 1514 }),
    buildFrame({ l4: "icmp", length: 20_000 }),
  ];
  const cut = { bytes: buildFrame({ l4: "tcp", length: 80_000 }).subarray(0, 4000), wireLength: 80_000 };
  const { out, stdout } = await segment(pcapFile([...others, cut]), 1000);
  expect(hex(out.map(({ bytes }) => bytes))).toEqual(hex([...others.map(padded), cut.bytes]));
  expect(out.at(-1)?.wireLength).toBe(80_000);
  expect(stdout).toMatch(/read +6\n.*segmented +0\n.*written +6\n/);
});

test.each([
  [1, 20_000],
  [9728, 3],
])("an MSS of %i makes %i segments of 20,000 bytes", async (mss, segments) => {
  const { out } = await segment(pcapFile([buildFrame({ l4: "tcp", payload: 20_000 })]), mss);
  expect(out.length).toBe(segments);
});
