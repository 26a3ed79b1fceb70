import { expect, test } from "vitest";
import { createGenerator, generate } from "../../src/traffic/index.js";
import { parseRate } from "../../src/traffic/rate.js";
import { openNic } from "../support/nic.js";
import { MICRO, MILLI, testBed } from "./device.js";

const gapsOf = (times) => times.slice(1).map((time, at) => time - times[at]);

test.each([
  ["1Mpps", 1e6, "frames"],
  ["14.88 mpps", 14.88e6, "frames"],
  ["250", 250, "frames"],
  [1e-2, 0.01, "frames"],
  ["2.5Gbit", 2.5e9, "bits"],
  ["100Mbps", 1e8, "bits"],
  ["10Gbit/s", 1e10, "bits"],
  ["max", Number.POSITIVE_INFINITY, "frames"],
])("the rate %s is read", (text, perSecond, unit) => {
  expect(parseRate(text)).toEqual({ perSecond, unit });
});

test("a steady rate sends each frame at its time, for exactly the duration", async () => {
  const bed = await testBed();
  const report = await bed.run({ rate: "100kpps", duration: 0.01 });
  expect(bed.times).toEqual(Array.from({ length: 1000 }, (_, index) => index * 10 * MICRO));
  expect(report).toMatchObject({ sent: 1000, seconds: 0.01, pps: 1e5, askedPps: 1e5, bitsPerSecond: 1e5 * 84 * 8 });
});

test("a bit rate counts the FCS, the preamble and the gap of each frame", async () => {
  const bed = await testBed();
  const report = await bed.run({ rate: "8Mbit", size: [80, 480, 130], count: 6 });
  expect(bed.frames.map(({ length }) => length)).toEqual([76, 476, 126, 76, 476, 126]);
  expect(gapsOf(bed.times)).toEqual([100, 500, 150, 100, 500].map((micros) => micros * MICRO));
  expect(report).toMatchObject({ bitsPerSecond: 8e6, askedPps: 4000, pps: 4000 });
});

test("bursts leave back to back and keep the mean rate", async () => {
  const bed = await testBed();
  const report = await bed.run({ rate: "1Mpps", burst: 200, count: 600 });
  expect(bed.times).toEqual([0, 200, 400].flatMap((micros) => Array(200).fill(micros * MICRO)));
  expect(report).toMatchObject({ pps: 1e6, limitedBy: null });
});

test("Poisson gaps are exponential, and the same for the same seed", async () => {
  const gapsFor = async (seed, count) => {
    const bed = await testBed(() => []);
    await bed.run({ rate: "50kpps", poisson: true, seed, count });
    return gapsOf(bed.times).map((gap) => gap / (20 * MICRO));
  };
  const gaps = await gapsFor(1, 4000);
  expect(gaps.reduce((sum, gap) => sum + gap) / gaps.length).toBeCloseTo(1, 1);
  for (const limit of [0.5, 1, 2, 3])
    expect(gaps.filter((gap) => gap > limit).length / gaps.length).toBeCloseTo(Math.exp(-limit), 1);
  expect(await gapsFor(1, 51)).toEqual(gaps.slice(0, 50));
  expect(await gapsFor(2, 51)).not.toEqual(gaps.slice(0, 50));
});

test("a wire that pushes back is named as the limit, with the rate that it took", async () => {
  const bed = await testBed();
  bed.isOpen = () => bed.frames.length <= bed.now / (10 * MICRO);
  const report = await bed.run({ rate: "1Mpps", count: 20_000 }, MILLI);
  expect(report).toMatchObject({ isComplete: true, received: 20_000, limitedBy: "wire" });
  expect(report.pps / 1e5).toBeCloseTo(1, 1);
});

test("a generator that cannot keep up says so", async () => {
  const bed = await testBed();
  const generator = await createGenerator(bed.nic, { rate: "1Mpps", duration: 0.1, wait: 0 });
  for (; !generator.isDone; bed.now += MILLI) generator.poll(10);
  generator.close();
  expect(generator.report()).toMatchObject({ isComplete: true, limitedBy: "generator", pps: expect.closeTo(1e4, -3) });
});

test("a wire that takes nothing ends the run after the timeout", async () => {
  const bed = await testBed();
  bed.isOpen = () => false;
  const report = await bed.run({ count: 1e9, timeout: 0.05, wait: 0.01 }, MILLI);
  expect(report).toMatchObject({ isComplete: false, limitedBy: "wire", received: 0 });
  expect(bed.now).toBeLessThan(100 * MILLI);
});

test("a signal stops the sending, and frames on their way still count", async () => {
  const bed = await testBed(() => [{ delay: 50 * MICRO }]);
  const stop = new AbortController();
  const report = await bed.run(
    { rate: "1Mpps", signal: stop.signal },
    MICRO,
    () => bed.now === 99 * MICRO && stop.abort(),
  );
  expect(report).toMatchObject({ isComplete: false, sent: 100, received: 100, lost: 0, pps: 1e6 });
});

test("a run gives its memory back, and a NIC that closes ends it with an error", async () => {
  const nic = await openNic();
  nic.poll();
  const before = nic.parts.engine.bytesInUse;
  await generate(nic, { count: 100, wait: 0 });
  expect(nic.parts.engine.bytesInUse).toBe(before);
  const running = generate(nic, { rate: 100, duration: 100, onProgress: () => void nic.close() });
  await expect(running).rejects.toThrow("the NIC is closed");
});

const REFUSALS = [
  [{ rate: "fast" }, 'rate: "fast" is not a rate'],
  [{ rate: "10M" }, "needs a unit: 10Mpps or 10Mbit"],
  [{ rate: "10MB/s" }, "could mean bytes"],
  [{ rate: 0 }, "must be from 0.001"],
  [{ size: 63 }, "size: must be a whole number from 64"],
  [{ size: 64, ip: 6 }, "from 84"],
  [{ size: "64-99999999999" }, "to 9728, not 99999999999"],
  [{ size: "200-100" }, "ends before it starts"],
  [{ size: "big" }, '"big" is not a size'],
  [{ size: 1527 }, "too long for the port's MTU of 1500"],
  [{ flows: 70_000 }, "make only 64512"],
  [{ source: "10.0.0.0/8" }, "make 16777216 flows"],
  [{ source: "10.0.0.1", destination: "::1" }, "destination: ::1 is not of IPv4"],
  [{ gateway: "10.0.0.0/30" }, "more than one address"],
  [{ gateway: "10.0.0.1", destinationMac: "02:00:00:00:00:01" }, "not both"],
  [{ destinationMac: "nobody" }, 'destinationMac: "nobody" is not a MAC address'],
  [{ vlan: [1, 2, 3] }, "at most 2 tags"],
  [{ poisson: true }, "poisson: needs a rate"],
  [{ frames: [] }, "the number of frames"],
  [{ frames: [new Uint8Array(60), null] }, "frames[1]: must be a Uint8Array"],
  [{ frames: [new Uint8Array(60)], size: 64 }, "size: describes generated frames"],
  [{ stamp: false }, "only given frames"],
  [{ receivePort: 1 }, "receivePort: the NIC has no port 1"],
  [{ count: 0 }, "count: must be a whole number from 1"],
  [{ speed: 1 }, "speed"],
];

test("wrong options are refused by name", async () => {
  const nic = await openNic({ mtu: 1500 });
  for (const [options, problem] of REFUSALS) await expect(generate(nic, options)).rejects.toThrow(problem);
});

test("frames that find the pool empty stay due, in their order", async () => {
  const bed = await testBed(() => [], { ringSize: 16, spareBuffers: 256 });
  const hoard = bed.nic.createBurst(4096);
  const freeSome = () => {
    hoard.free();
    if (bed.now > 50 * MICRO) return;
    while (hoard.reserve(1000));
    // Leaves three buffers for the ten frames that fall due in a step, and later none.
    if (bed.now > 25 * MICRO) return;
    hoard.dispatch(
      Uint8Array.from({ length: hoard.length }, (_, at) => (at < 3 ? 255 : 0)),
      [hoard],
    );
  };
  const report = await bed.run({ rate: "10Mpps", size: [1004, 1005, 1006, 1007, 1008], count: 1000 }, MICRO, freeSome);
  expect(bed.frames.map(({ length }) => length)).toEqual(Array.from({ length: 1000 }, (_, at) => 1000 + (at % 5)));
  expect(report).toMatchObject({ pps: 1e7, maxLag: expect.toSatisfy((lag) => lag > 10 * MICRO) });
});
