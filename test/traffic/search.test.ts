import fc from "fast-check";
import { expect, test } from "vitest";
import { findThroughput } from "../../src/traffic/index.js";
import { bracketOf, nextRate } from "../../src/traffic/search.js";
import { openNic } from "../support/nic.js";

const MOST = 1e7;

function search(forwarded: (pps: number) => number, lossRatio = 0, reached = (pps) => pps) {
  const trial = (askedPps) => {
    const pps = reached(askedPps ?? MOST);
    const received = Math.min(pps, forwarded(pps));
    return { askedPps, pps, sent: pps, received, receivedPps: received, limitedBy: pps === askedPps ? null : "wire" };
  };
  const trials = [trial(null)];
  const goal = { lossRatio, resolution: 0.01, leastPps: 10 };
  for (let rate = nextRate(trials, goal); rate !== undefined; rate = nextRate(trials, goal)) {
    expect(trials.push(trial(rate))).toBeLessThan(200);
  }
  return { found: bracketOf(trials, lossRatio).passed?.pps ?? 0, trials: trials.length };
}

test("the search brackets the limit of any device, however it behaves above it", () => {
  const limits = fc.double({ min: 2, max: 6.99, noNaN: true }).map((power) => 10 ** power);
  const overloads = fc.constantFrom(
    (limit) => limit,
    (limit, pps) => (limit * limit) / pps,
    (_, pps) => pps * 0.9999,
    () => 0,
  );
  const property = fc.property(limits, overloads, (limit, overload) => {
    const { found, trials } = search((pps) => (pps <= limit ? pps : overload(limit, pps)));
    expect(found).toBeLessThanOrEqual(limit);
    expect(found).toBeGreaterThan(limit / 1.0101);
    expect(trials).toBeLessThan(22);
  });
  fc.assert(property, { seed: 2544, numRuns: 300 });
});

test("a policer takes three trials, and a loss ratio moves the answer", () => {
  expect(search(() => 1e6)).toEqual({ found: 1e6, trials: 3 });
  expect(search(() => 1e6, 0.2).found / 1.25e6).toBeCloseTo(1, 1);
});

test("the search ends whatever the trials say", () => {
  const property = fc.property(fc.infiniteStream(fc.nat(3)), (draws) => {
    const share = () => [1, 1, 0.9, 0.001][draws.next().value];
    expect(
      search(
        (pps) => pps * share(),
        0,
        (pps) => pps * share(),
      ).found,
    ).toBeLessThanOrEqual(MOST);
  });
  fc.assert(property, { seed: 1 });
});

/** A device on a clock that advances whenever it is read. It carries `capacity(length)` frames a second. */
async function deviceWith(capacity: (length: number) => number, excess: "drop" | "push back", tick = 20_000) {
  const DEPTH = 4;
  const state = { now: 0, tokens: DEPTH, filled: 0, port: undefined };
  const transmit = (frame) => {
    state.tokens = Math.min(DEPTH, state.tokens + ((state.now - state.filled) * capacity(frame.length)) / 1e9);
    state.filled = state.now;
    if (state.tokens < 1) return excess === "drop";
    state.tokens--;
    return state.port.deliver(frame);
  };
  const wire = { attach: (port) => (state.port = port), transmit };
  return openNic({ wire, clock: () => (state.now += tick) });
}

const QUICK = { trialSeconds: 0.05, wait: 0.001, rate: "200kpps" };

test("the limit is found for each size, with and without loss", async () => {
  const nic = await deviceWith((length) => (length < 100 ? 50_000 : 20_000), "drop");
  const { results, isComplete } = await findThroughput(nic, { ...QUICK, sizes: [64, 1518], lossRatio: 0.2 });
  expect(isComplete).toBe(true);
  for (const [at, limit] of [50_000, 20_000].entries()) {
    const { pps, withLoss, size, bitsPerSecond } = results[at];
    expect(Math.abs(pps / limit - 1)).toBeLessThan(0.015);
    expect(Math.abs((withLoss.pps * 0.8) / limit - 1)).toBeLessThan(0.015);
    expect(bitsPerSecond / pps).toBeCloseTo((size + 20) * 8);
    expect(results[at]).toMatchObject({ limitedBy: "device", latency: { max: expect.any(Number) } });
  }
});

test.each([
  ["wire", () => deviceWith(() => 50_000, "push back"), QUICK],
  ["rate", () => deviceWith(() => 1e6, "drop", 2000), { ...QUICK, trialSeconds: 0.01 }],
  ["generator", () => openNic(), { trialSeconds: 0.02 }],
])("it says when the %s was the limit", async (limitedBy, open, options) => {
  const { results } = await findThroughput(await open(), { ...options, sizes: [64] });
  expect(results).toMatchObject([{ limitedBy, withLoss: null, trials: [{ lossRatio: 0 }] }]);
});

test("a device that returns nothing has no throughput", async () => {
  const { results } = await findThroughput(await deviceWith(() => 0, "drop"), { ...QUICK, sizes: ["imix"] });
  expect(results).toMatchObject([{ size: "imix", pps: 0, latency: null, limitedBy: "device" }]);
});

test("a trial that a stall of the tester spoils is repeated", async () => {
  const nic = await deviceWith(() => 50_000, "drop");
  let trialsDone = 0;
  const onProgress = ({ results }) => {
    trialsDone = results[0].trials.length;
  };
  const now = nic.now.bind(nic);
  let reads = 0;
  nic.now = () => {
    if (trialsDone === 1 && ++reads === 500) for (let tick = 0; tick < 500; tick++) now();
    return now();
  };
  const [{ trials, pps }] = (await findThroughput(nic, { ...QUICK, sizes: [64], onProgress })).results;
  expect(trials.filter(({ isRepeated }) => isRepeated)).toEqual([trials[1]]);
  expect(trials[2].askedPps).toBe(trials[1].askedPps);
  expect(Math.abs(pps / 50_000 - 1)).toBeLessThan(0.015);
});

test("a signal gives what is known", async () => {
  const nic = await deviceWith(() => 50_000, "drop");
  const stop = new AbortController();
  const onProgress = ({ results }) => results[1]?.trials.length === 1 && stop.abort();
  const report = await findThroughput(nic, { ...QUICK, ip: 6, signal: stop.signal, onProgress });
  const results = [
    { size: 84, limitedBy: "device" },
    { size: 128, limitedBy: null },
  ];
  expect(report).toMatchObject({ isComplete: false, results });
});
