import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compareRounds } from "../../src/measure/compare.js";
import { decide } from "../../src/measure/decide.js";
import { compare, comparisonToMarkdown } from "../../src/measure/index.js";
import {
  median,
  pairedRatio,
  quantile,
  studentCritical,
  trimmedRatio,
  unpairedRatio,
} from "../../src/report/statistics.js";
import { resultOf } from "./support.js";

const FAST = [10, 11, 10.5, 9.8, 10.2];
const SLOW = [12, 12.5, 11.8, 13, 12.1];

describe("statistics, against SciPy's values", () => {
  test.each([
    [0.95, 1, 12.706204736],
    [0.95, 2, 4.30265273],
    [0.95, 3, 3.182446305],
    [0.95, 30, 2.042272456],
    [0.999, 1, 636.619248769],
    [0.999, 9, 4.780912586],
    [0.999, 999, 3.30029244],
  ])("Student's t at %f with %i degrees", (confidence, degrees, expected) => {
    expect(studentCritical(confidence, degrees)).toBeCloseTo(expected, 6);
  });

  test("the paired interval", () => {
    const { low, high } = pairedRatio(FAST, SLOW, 0.95);
    expect(low).toBeCloseTo(0.7728975, 6);
    expect(high).toBeCloseTo(0.90983072, 6);
  });

  test("Welch's interval, a little wider because its degrees of freedom are rounded down", () => {
    const { low, high } = unpairedRatio(FAST, SLOW, 0.95);
    expect(0.78866775 - low).toSatisfy((gap: number) => gap > 0 && gap < 0.002);
    expect(high - 0.89163768).toSatisfy((gap: number) => gap > 0 && gap < 0.002);
  });

  test("the trimmed interval holds the truth as often as it claims, with one pair in ten disturbed", () => {
    const draws = fc.sample(fc.noBias(fc.integer({ min: -999, max: 999 })), { seed: 4, numRuns: 1000 * 16 });
    const intervals = Array.from({ length: 1000 }, () => {
      const times = draws.splice(-16).map((draw) => Math.exp((draw / 1e5) * (Math.abs(draw) > 900 ? 50 : 1)));
      return [trimmedRatio, pairedRatio].map((ratio) => ratio(times, Array(16).fill(1), 0.9));
    });
    expect(intervals.filter(([{ low, high }]) => low < 1 && 1 < high).length / 1000).toBeCloseTo(0.9, 1);
    const widthOf = (kind) => median(intervals.map((pair) => pair[kind].high - pair[kind].low));
    expect(widthOf(0)).toBeLessThan(widthOf(1) / 5);
  });

  test("quantiles sort by value and interpolate", () => {
    expect(median([100, 9, 20, 3])).toBe(14.5);
    expect(quantile([4, 0, 8], 0.25)).toBe(2);
  });
});

describe("compare", () => {
  test("fails on a slowdown and names the case", () => {
    const comparison = compare(resultOf({ a: FAST, b: SLOW, c: FAST }), resultOf({ a: SLOW, b: FAST, c: FAST }));
    expect(comparison.passed).toBe(false);
    expect(comparison.cases.map(({ verdict }) => verdict)).toEqual(["slower", "faster", "no clear change"]);
    expect(comparisonToMarkdown(comparison)).toContain("Failed: more than 2% slower: a.");
  });

  test("accepts a slowdown within the tolerance", () => {
    expect(compare(resultOf({ a: FAST }), resultOf({ a: SLOW }), { tolerancePercent: 25 }).passed).toBe(true);
  });

  test("an interval that allows a slowdown is inconclusive, and is not shown as a pass", () => {
    const comparison = compare(resultOf({ a: [10, 14, 9], b: SLOW }), resultOf({ a: [12, 19, 11], b: FAST }));
    expect(comparison).toMatchObject({
      outcome: "inconclusive",
      passed: true,
      cases: [{ outcome: "inconclusive", verdict: "no clear change" }, { outcome: "passed" }],
    });
    expect(comparisonToMarkdown(comparison)).toMatch(/\| inconclusive \|.*^Inconclusive: .* ruled out: a\./ms);
    expect(comparisonToMarkdown(comparison)).not.toMatch(/pass/i);
  });

  test("a renamed case is inconclusive", () => {
    const comparison = compare(resultOf({ a: SLOW, old: FAST }), resultOf({ a: FAST, renamed: FAST }));
    expect(comparisonToMarkdown(comparison)).toContain("Inconclusive: not every case was compared.");
  });

  test("pairing sees through noise that both sides share", () => {
    const noise = [10, 20, 13, 30, 17];
    const sides = [resultOf({ a: noise }), resultOf({ a: noise.map((ns) => ns * 1.1) })] as const;
    expect(compareRounds(...sides, "in turns", {}).passed).toBe(false);
    expect(compareRounds(...sides, "apart", {}).passed).toBe(true);
  });

  test("twenty unchanged noisy cases seldom fail by chance", () => {
    const rounds = 8;
    const noise = fc.sample(fc.noBias(fc.integer({ min: 800, max: 1200 })), { seed: 1, numRuns: 200 * 40 * rounds });
    const side = () => resultOf(Object.fromEntries([...Array(20).keys()].map((name) => [name, noise.splice(-rounds)])));
    const failures = Array.from({ length: 200 }, () => compare(side(), side(), { tolerancePercent: 0 })).filter(
      ({ passed }) => !passed,
    );
    expect(failures.length).toBeLessThan(200 * 0.05);
  });

  test("swapping the sides inverts the interval, which holds the estimate", () => {
    const rounds = fc.array(fc.double({ min: 1, max: 1e4, noNaN: true }), { minLength: 2, maxLength: 12 });
    fc.assert(
      fc.property(rounds, rounds, (first, second) => {
        const [forward] = compare(resultOf({ a: first }), resultOf({ a: second })).cases;
        const [back] = compare(resultOf({ a: second }), resultOf({ a: first })).cases;
        expect(forward.low * back.high).toBeCloseTo(1, 6);
        expect(forward.low <= forward.speed && forward.speed <= forward.high).toBe(true);
      }),
      { seed: 2 },
    );
  });

  test("warns of missing cases and of another machine", () => {
    const baseline = resultOf({ a: FAST, gone: FAST });
    const { warnings } = compare(
      { ...baseline, machine: { ...baseline.machine, cpu: "Z80" } },
      resultOf({ a: FAST, added: FAST }),
    );
    expect(warnings.join("\n")).toMatch(/baseline lacks them: added.*\n.*candidate lacks them: gone.*\n.*ran on Z80/);
  });

  test("refuses what it cannot judge", () => {
    expect(() => compare(resultOf({ a: FAST }), resultOf({ b: FAST }))).toThrow("no timed case in common");
    expect(() => compare(resultOf({ a: [1] }), resultOf({ a: FAST }))).toThrow("cases[0].nsPerPacket");
    expect(() => compare(resultOf({ a: FAST }), resultOf({ a: FAST }), { tolerancePercent: 100 })).toThrow("0 to 99");
  });

  test("a name stays text in Markdown", () => {
    const result = resultOf({ "a|b\n<img> *c*": FAST });
    expect(comparisonToMarkdown(compare(result, result))).toContain("| a\\|b \\<img\\> \\*c\\* |");
  });
});

describe("an open-ended comparison", () => {
  const PLAN = {
    harness: "tinybench",
    timeMs: 1,
    rounds: undefined,
    budgetSeconds: 1000,
    tolerancePercent: 2,
  } as const;
  let state = 20_260_101;
  /** From -1 to 1. */
  const noise = () => {
    state = (state * 48_271) % (2 ** 31 - 1);
    return state / 2 ** 30 - 1;
  };
  /** Each case has the candidate's true time over the baseline's, and how far a round may stray from it. */
  const decideOn = async (cases, plan = {}) => {
    const timed = (nsPerPacket) => ({ timed: { nsPerPacket, bytesPerPacket: null } });
    const match = async (name) => {
      const [time, stray] = cases[name];
      return [timed(1), timed(time * Math.exp(stray * noise()))];
    };
    return (await decide(match, Object.keys(cases), { ...PLAN, ...plan })).comparison;
  };

  test("gives more rounds only to the cases that need them", async () => {
    const { outcome, cases } = await decideOn({ calm: [1, 0.001], noisy: [1, 0.1], slow: [1.1, 0.01] });
    expect(cases.map((entry) => [entry.outcome, entry.rounds > 10])).toEqual([
      ["passed", false],
      ["passed", true],
      ["failed", false],
    ]);
    expect(outcome).toBe("failed");
  });

  test("is inconclusive when the budget or the given rounds are spent", async () => {
    expect(await decideOn({ wild: [1, 1] }, { budgetSeconds: 0 })).toMatchObject({
      outcome: "inconclusive",
      cases: [{ rounds: 10 }],
    });
    expect(await decideOn({ wild: [1, 1] }, { rounds: 12, budgetSeconds: 0 })).toMatchObject({
      outcome: "inconclusive",
      cases: [{ rounds: 12 }],
    });
  });

  test("seldom takes a side by chance when the truth is on the line, for all its looks", async () => {
    let decided = 0;
    for (let trial = 0; trial < 60; trial++) {
      if ((await decideOn({ edge: [1 / 0.98, 0.1] })).outcome !== "inconclusive") decided++;
    }
    expect(decided).toBeLessThanOrEqual(60 * 0.1);
  });
});
