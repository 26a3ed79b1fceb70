import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compareRounds } from "../../src/measure/compare.js";
import { compare, comparisonToMarkdown } from "../../src/measure/index.js";
import { median, pairedRatio, quantile, studentCritical, unpairedRatio } from "../../src/report/statistics.js";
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
