import { expect, test } from "vitest";
import { allocationOf } from "../../src/measure/allocation.js";
import { timeRound } from "../../src/measure/harness.js";
import { compareInTurns, measure } from "../../src/measure/index.js";
import { selectNames } from "../../src/measure/select.js";

const QUICK = { rounds: 2, timeMs: 4 };

function caseOf(name, parts = {}) {
  return { name, setUp: () => ({ packets: 10, run() {}, verify() {}, ...parts }) };
}

function spin(ms) {
  for (const end = performance.now() + ms; performance.now() < end; );
}

// Only a lower bound, which no load on the machine can break.
test.each(["tinybench", "benchmark"])("%s reports no less than the time that the work takes", async (harness) => {
  const round = await timeRound(caseOf("spin", { bytes: 640, run: () => spin(0.1) }), { harness, timeMs: 20 });
  expect(round.nsPerPacket).toBeGreaterThanOrEqual(10_000);
  expect(round.bytesPerPacket).toBe(64);
});

test("an asynchronous run is awaited before the next", async () => {
  let [running, most] = [0, 0];
  const run = async () => {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    running--;
  };
  const result = await measure([caseOf("async", { run })], QUICK);
  expect([most, running, result.cases[0].nsPerPacket.length]).toEqual([1, 0, 2]);
});

test.each(["run", "verify"])("a failure in %s names the case, which is still closed", async (step) => {
  let closed = 0;
  const broken = caseOf("broken", { [step]: () => JSON.parse("{"), close: () => closed++ });
  await expect(measure([broken], QUICK)).rejects.toThrow(/^broken: .*JSON/);
  expect(closed).toBe(1);
});

test("two sides take turns, and swap places every round", async () => {
  let order = "";
  const side = (letter) => [caseOf("same", { close: () => (order += letter) })];
  const comparison = await compareInTurns(side("A"), side("B"), { ...QUICK, rounds: 4 });
  expect(order).toBe("ABBAABBA");
  expect(comparison.cases.map(({ name }) => name)).toEqual(["same"]);
});

test("within a round the sides take many short turns, unless they are to run one at a time", async () => {
  const turnsOf = async (options) => {
    let [last, turns] = ["", 0];
    const run = (letter) => () => {
      if (letter !== last) turns++;
      last = letter;
    };
    await compareInTurns([caseOf("a", { run: run("A") })], [caseOf("a", { run: run("B") })], { ...QUICK, ...options });
    return turns;
  };
  expect(await turnsOf({})).toBeGreaterThanOrEqual(16);
  expect(await turnsOf({ oneAtATime: true })).toBe(3);
});

test("two sides that cannot be open together are still compared, and a side's own failure is reported", async () => {
  let isOpen = false;
  const setUp = () => {
    if (isOpen) throw new Error("the address is in use");
    isOpen = true;
    return caseOf("a", { close: () => (isOpen = false) }).setUp();
  };
  const sides = [{ name: "a", setUp }];
  expect((await compareInTurns(sides, sides, QUICK)).cases).toMatchObject([{ rounds: 2 }]);
  const broken = [caseOf("a", { verify: () => JSON.parse("{") })];
  await expect(compareInTurns(sides, broken, QUICK)).rejects.toThrow(/^a: [^:]*JSON/);
});

test("a failure in a later round is not tried again, and names the case once", async () => {
  let checks = 0;
  const flaky = caseOf("a", { verify: () => void (++checks === 2 && JSON.parse("{")) });
  await expect(compareInTurns([caseOf("a")], [flaky], QUICK)).rejects.toThrow(/^a: [^:]*JSON/);
});

test("the time that a case sleeps is its own", async () => {
  const word = new Int32Array(new SharedArrayBuffer(4));
  const sleeper = [caseOf("a", { packets: 1, run: () => void Atomics.wait(word, 0, 0, 1) })];
  const { cases } = await compareInTurns([caseOf("a")], sleeper, QUICK);
  expect(cases[0].candidateNs).toBeGreaterThan(900_000);
});

test("an abort stops at the next round", async () => {
  const stop = new AbortController();
  const aborting = caseOf("a", { close: () => stop.abort(new Error("enough")) });
  await expect(measure([aborting], { ...QUICK, signal: stop.signal })).rejects.toThrow("enough");
});

test.each([
  [[], QUICK, "no case"],
  [[caseOf("a"), caseOf("a")], QUICK, 'two cases are named "a"'],
  [[caseOf("a", { packets: 0 })], QUICK, "a: packets must be above 0"],
  [[caseOf("a")], { rounds: 1 }, "rounds must be a whole number from 2 to 1000"],
  [[caseOf("a")], { rounds: 1001 }, "rounds must be"],
  [[caseOf("a")], { timeMs: 60_001 }, "timeMs must be a whole number from 1 to 60000"],
])("wrong input is refused (%#)", async (cases, options, message) => {
  await expect(measure(cases, options)).rejects.toThrow(message);
});

test("the allocation measure tells one small object from none, also across collections", () => {
  const kept = { count: 0, array: [] };
  const each = (work, runs) => Math.round(allocationOf(work, runs) / runs);
  expect(each(() => kept.count++, 100_000)).toBe(0);
  expect(each(() => (kept.array = [0]), 100_000)).toBeGreaterThanOrEqual(16);
  expect(each(() => (kept.array = new Array(1000)), 10_000)).toBeGreaterThanOrEqual(4000);
});

test("patterns select whole parts of names", () => {
  const names = ["tso/1448", "tso-check/17", "queues/1", "queues/16", "rx/1448"];
  expect(selectNames(names, ["TSO", "queues/1"])).toEqual(["tso/1448", "queues/1"]);
  expect(selectNames(names, ["*/1448"])).toEqual(["tso/1448", "rx/1448"]);
  expect(() => selectNames(names, ["tso", "ts"])).toThrow(
    'no case matches "ts"; the groups are tso, tso-check, queues, rx',
  );
});
