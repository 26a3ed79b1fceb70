import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { runTraffic } from "../../src/traffic/generator.js";
import { createGenerator } from "../../src/traffic/index.js";
import { arpFrame, buildFrame, vxlanFrame } from "../support/frames.js";
import { clockedNic, openNic } from "../support/nic.js";
import { concat, withChecksums } from "../support/reference.js";
import { flipped, MICRO, MILLI, testBed } from "./device.js";

const NOTHING = { received: 0, lost: 0, duplicated: 0, reordered: 0, corrupt: 0, other: 0 };

/** The report that the definitions give, from each frame's copies. Frame n is due at n microseconds. */
function expectedReport(fates: { delay: number; isDamaged: boolean }[][]) {
  const arrivals = fates.flatMap((copies, index) => copies.map((copy) => ({ ...copy, index })));
  arrivals.sort((a, b) => a.index + a.delay - (b.index + b.delay));
  const counts = { ...NOTHING };
  const seen = new Set();
  const latencies = [];
  let highest = -1;
  for (const { index, delay, isDamaged } of arrivals) {
    if (seen.has(index)) counts.duplicated++;
    else if (isDamaged) counts.corrupt++;
    else {
      counts.received++;
      if (index < highest) counts.reordered++;
      highest = Math.max(highest, index);
      latencies.push(delay * MICRO);
    }
    seen.add(index);
  }
  latencies.sort((a, b) => a - b);
  const rank = (thousandths) => latencies[Math.ceil((latencies.length * thousandths) / 1000) - 1];
  const latency = { min: latencies[0], median: rank(500), p99: rank(990), p999: rank(999), max: latencies.at(-1) };
  return { ...counts, sent: fates.length, lost: fates.length - seen.size, latency: latencies.length ? latency : null };
}

test("any mix of loss, duplication, reordering, corruption and delay is reported exactly", async () => {
  // Delays up to 100 are more than 1% apart, so each has a bucket of its own.
  const copy = fc.record({ delay: fc.integer({ min: 0, max: 100 }), isDamaged: fc.nat(4).map((n) => n === 0) });
  const fatesOf = fc.array(fc.array(copy, { maxLength: 3 }), { minLength: 1, maxLength: 300, size: "max" });
  const shapes = fc.constantFrom(
    { size: 100 },
    { size: "90-400", ip: 6 },
    { size: 3001, protocol: "tcp", vlan: 5, flows: 7 },
  );
  let [fates, first] = [[], 0];
  const bed = await testBed((frame, index) =>
    fates[index - first].map(({ delay, isDamaged }) => ({
      delay: delay * MICRO,
      bytes: isDamaged ? flipped(frame, (frame.length - 19) * 8) : frame,
    })),
  );
  const property = fc.asyncProperty(fatesOf, shapes, async (given, shape) => {
    [fates, first] = [given, bed.frames.length];
    const report = await bed.run({ ...shape, rate: "1Mpps", count: fates.length });
    expect(report).toMatchObject({ ...expectedReport(fates), isComplete: true, pps: 1e6, limitedBy: null });
  });
  await fc.assert(property, { seed: 18, numRuns: 40 });
});

describe("corruption", () => {
  // A router rewrites the MAC addresses, and IPv6's class, flow label and hop limit, so those are not checked.
  test.each([
    ["IPv4 and UDP", { size: 64 }, []],
    ["a long odd frame", { size: 231 }, []],
    ["TCP", { size: 80, protocol: "tcp" }, []],
    ["IPv6", { size: 90, ip: 6 }, [14, 15, 16, 17, 21]],
  ])("every flipped bit of %s is seen", async (_, shape, unchecked) => {
    const bits = Array.from({ length: (shape.size - 4) * 8 }, (_, bit) => bit).filter(
      (bit) => bit >> 3 >= 12 && !unchecked.includes(bit >> 3),
    );
    const bed = await testBed((frame, index) => [{ bytes: flipped(frame, bits[index]) }]);
    const report = await bed.run({ ...shape, rate: "1Mpps", count: bits.length });
    expect(report).toMatchObject({ ...NOTHING, corrupt: bits.length });
  });

  test("a changed payload is seen even if the device mends the checksum", async () => {
    const bed = await testBed((frame, index) => [{ bytes: withChecksums(flipped(frame, (42 + index) * 8)) }]);
    const payload = 300 - 4 - 42;
    expect(await bed.run({ size: 300, rate: "1Mpps", count: payload })).toMatchObject({ ...NOTHING, corrupt: payload });
  });

  test("a frame that is cut short is corrupt", async () => {
    const bed = await testBed((frame, index) => [{ bytes: frame.subarray(0, 60 + index) }]);
    expect(await bed.run({ size: 200, rate: "1Mpps", count: 136 })).toMatchObject({ ...NOTHING, corrupt: 136 });
  });
});

test.each([
  [
    "a new TTL, address and port",
    (frame) =>
      withChecksums(concat(frame.subarray(0, 22), [9, 17, 0, 0, 10, 9, 8, 7, 10, 1, 1, 1, 3, 3], frame.subarray(36))),
  ],
  ["a tag", (frame) => concat(frame.subarray(0, 12), [0x81, 0, 0, 9], frame.subarray(12))],
  ["a trailer", (frame) => concat(frame, [1, 2, 3, 4])],
  ["no UDP checksum", (frame) => frame.slice().fill(0, 40, 42)],
  ["a tunnel around it", (frame) => vxlanFrame(frame)],
])("a frame with %s is received", async (_, change) => {
  const bed = await testBed((frame) => [{ bytes: change(frame) }]);
  expect(await bed.run({ size: "64-200", rate: "1Mpps", count: 137 })).toMatchObject({ ...NOTHING, received: 137 });
});

test("other traffic is counted apart: strangers, errors that quote a test frame, and an earlier run", async () => {
  const quoting = (frame) => buildFrame({ l4: "icmp", payload: frame.subarray(14) });
  const strangers = [
    arpFrame(),
    buildFrame({ payload: new Uint8Array(18) }),
    flipped(buildFrame(), 400),
    new Uint8Array(14),
  ];
  const bed = await testBed((frame, index) =>
    index < 10 ? [] : [{}, ...[quoting(frame), bed.frames[index - 10], ...strangers].map((bytes) => ({ bytes }))],
  );
  expect(await bed.run({ rate: "1Mpps", count: 10 })).toMatchObject({ ...NOTHING, lost: 10, latency: null });
  expect(await bed.run({ rate: "1Mpps", count: 10 })).toMatchObject({ ...NOTHING, received: 10, other: 60 });
});

test("latency counts from when a frame was due, so a stall shows in every frame that it held up", async () => {
  const bed = await testBed();
  const stall = () => {
    if (bed.now === 899 * MICRO) bed.now += 100 * MICRO;
  };
  const report = await bed.run({ rate: "1Mpps", count: 1000 }, MICRO, stall);
  expect(report.latency).toMatchObject({ min: 0, median: 0, p99: 90 * MICRO, p999: 99 * MICRO, max: 100 * MICRO });
  expect(report).toMatchObject({ received: 1000, maxLag: 100 * MICRO, latency: { mean: 5050 } });
});

test("a percentile is under 1% too high at any scale", async () => {
  const delays = Array.from({ length: 1000 }, (_, index) => (10_000 + index) * MICRO);
  const bed = await testBed((_, index) => [{ delay: delays[index] }]);
  const { latency } = await bed.run({ rate: "1Mpps", count: 1000, wait: 0.011 });
  expect(latency.median).toBeGreaterThanOrEqual(delays[499]);
  expect(latency.median).toBeLessThan(delays[499] * 1.01);
  expect(latency).toMatchObject({ min: delays[0], max: delays[999] });
  expect(latency.histogram.reduce((sum, [, frames]) => sum + frames, 0)).toBe(1000);
});

test("frames on their way are not lost while it runs, and the timeline shows when loss came", async () => {
  const bed = await testBed((_, index) => (index >= 250 && index < 260 ? [] : [{ delay: 5 * MILLI }]));
  const lostSoFar = new Set();
  const report = await bed.run({ rate: 1000, duration: 0.5 }, MILLI, (generator) =>
    lostSoFar.add(generator.report().lost),
  );
  expect([...lostSoFar]).toEqual([0, 10]);
  expect(report.timeline.map(({ seconds, lost, maxLatency }) => [seconds, lost, maxLatency])).toEqual(
    [0, 0, 10, 10, 10].map((lost, at) => [(at + 1) / 10, lost, 5 * MILLI]),
  );
});

test("a run of days keeps its rate, its latency and a short timeline", async () => {
  const bed = await testBed(() => [{ delay: 100e9 }]);
  const report = await bed.run({ rate: 0.01, duration: 4 * 86_400, wait: 1000, timeout: 1000 }, 100e9);
  expect(report).toMatchObject({ sent: 3456, received: 3456, pps: 0.01, latency: { min: 100e9, max: 100e9 } });
  expect(report.timeline.length).toBeLessThan(512);
});

test("the card's own injected loss is counted to the frame, and named", async () => {
  const { nic, clock } = await clockedNic({ faults: { wireLoss: 0.1, wireReorder: 0.1, seed: 3 } });
  const generator = await createGenerator(nic, { rate: "10Mpps", count: 5000, wait: 0.0001 });
  for (; !generator.isDone; clock.now += MICRO) generator.poll();
  generator.close();
  const { lost, received, reordered, drops } = generator.report();
  expect(drops).toEqual({ wireFault: lost });
  expect([lost + received, lost > 400, reordered > 300]).toEqual([5000, true, true]);
});

test.each([
  {},
  { workers: 1 },
  { queues: 4 },
  { headerSplit: true },
  { queueModel: "single", rxDescriptors: "base" },
  { ringSize: 16 },
  { ports: 2 },
])("every frame comes back through a NIC with %j", async (options) => {
  const nic = await openNic(options);
  const report = await runTraffic(nic, { size: "64-9000", flows: 100, count: 10_000, wait: 60 }, true);
  expect(report).toMatchObject({ sent: 10_000, received: 10_000, corrupt: 0, duplicated: 0, isComplete: true });
});
