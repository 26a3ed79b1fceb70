/** Holds today's counts against the baseline's. */
import { TOLERANCE_PERCENT } from "../settings.js";
import type { Measured, Place } from "./attribute.js";
import {
  type Baseline,
  type Count,
  hundredths,
  isOwn,
  LEAST_LISTED_SHARE,
  METRICS,
  type Metric,
  type Origin,
  ownPart,
} from "./counts.js";
import type { GateCase, GateCount, GrownFunction, GrowthCause, VersionChange } from "./result.js";

/** Under the 24 bytes of the smallest object, spread over a burst of 256. */
const HEAP_SLACK_BYTES = 0.08;
const MOST_FUNCTIONS = 5;
/** A function with less of the growth than this would only distract, unless it is the user's. */
const LEAST_SHARE_OF_GROWTH = 0.05;

function exceeds(before: number, now: number, tolerancePercent: number): boolean {
  return hundredths(now) * 100 > hundredths(before) * (100 + tolerancePercent);
}

function hasGrown(metric: Metric, before: Count, now: Count, tolerancePercent: number): boolean {
  if (now.total <= before.total) return false;
  if (exceeds(before.total, now.total, tolerancePercent)) return true;
  // One new object a burst must not hide among many old ones, unless the user has asked for leniency.
  const isStrict = metric === "heapBytes" && tolerancePercent <= TOLERANCE_PERCENT.usual;
  if (isStrict && hundredths(now.total - before.total) > hundredths(HEAP_SLACK_BYTES)) return true;
  // Nor must splitq's share water down the growth of the user's.
  return metric === "javascript" && exceeds(ownPart(before), ownPart(now), tolerancePercent);
}

/** How much each function has grown at least, for those that have. */
function growthsOf(before: Count, now: Count): [key: string, growth: number][] {
  // Version 1 of the baseline lists no functions.
  if (before.total > 0 && Object.keys(before.functions).length === 0) return [];
  const unlisted = (key: string): number => (isOwn(key) ? 0 : before.total * LEAST_LISTED_SHARE);
  return Object.entries(now.functions)
    .map(([key, value]): [string, number] => [key, value - (before.functions[key] ?? unlisted(key))])
    .filter(([, growth]) => hundredths(growth) > 0)
    .sort(([, a], [, b]) => b - a);
}

function grownFunctions(before: Count, now: Count, places: ReadonlyMap<string, Place>): GrownFunction[] {
  const growths = growthsOf(before, now);
  const least = growths.reduce((total, [, growth]) => total + growth, 0) * LEAST_SHARE_OF_GROWTH;
  const shown = [
    ...growths.filter(([key]) => isOwn(key)).slice(0, MOST_FUNCTIONS),
    ...growths.filter(([key, growth]) => !isOwn(key) && growth >= least).slice(0, MOST_FUNCTIONS),
  ];
  return shown.map(([key]) => ({
    ...(places.get(key) as Place),
    baseline: before.functions[key] ?? null,
    current: now.functions[key] as number,
  }));
}

export function versionChanges(before: Origin, now: Origin): VersionChange[] {
  return (["splitq", "node"] as const).flatMap((of): VersionChange[] => {
    const [baseline, current] = [before[of], now[of]];
    return baseline && current && baseline !== current ? [{ of, baseline, current }] : [];
  });
}

function causesOf(metric: Metric, before: Count, now: Count, origins: [Origin, Origin]): GrowthCause[] {
  const hasSplitqGrown = hundredths(now.total - ownPart(now)) > hundredths(before.total - ownPart(before));
  const isOnlyOwn = !hasSplitqGrown || growthsOf(before, now).every(([key]) => isOwn(key));
  const isCodeChanged = origins[0].code !== origins[1].code;
  const changed = new Set(versionChanges(...origins).map(({ of }) => of));
  const causes: GrowthCause[] = isCodeChanged ? ["own"] : [];
  if (changed.has("splitq") && (metric === "instructions" || !isOnlyOwn || !isCodeChanged)) causes.push("splitq");
  // Node sizes objects. It can change how blocks are counted, but seldom does, and it cannot touch the engine's count.
  const mayBeNode = metric === "heapBytes" || (metric === "javascript" && causes.length === 0);
  if (changed.has("node") && mayBeNode) causes.push("node");
  // What is left is the user's too: a dependency, a data file, the environment.
  return causes.length > 0 ? causes : ["own"];
}

export function judge(baseline: Baseline, measured: Measured, tolerancePercent: number): GateCase[] {
  const names = new Set([...measured.cases.keys(), ...baseline.cases.keys()]);
  return [...names].map((name: string): GateCase => {
    const [earlier, later] = [baseline.cases.get(name), measured.cases.get(name)];
    const judgeCount = (metric: Metric): GateCount => {
      const [before, now] = [earlier?.[metric], later?.[metric]];
      const totals = { baseline: before?.total ?? null, current: now?.total ?? null };
      if (!before || !now) return { ...totals, hasGrown: false, causes: [], functions: [] };
      const isOver = hasGrown(metric, before, now, tolerancePercent);
      return {
        ...totals,
        hasGrown: isOver,
        causes: isOver ? causesOf(metric, before, now, [baseline, measured]) : [],
        functions: grownFunctions(before, now, measured.places.get(name) ?? new Map()),
      };
    };
    const counts = Object.fromEntries(METRICS.map((metric) => [metric, judgeCount(metric)])) as GateCase["counts"];
    const verdict = METRICS.some((metric) => counts[metric].hasGrown) ? "grown" : "passed";
    return { name, verdict: !earlier ? "new" : !later ? "missing" : verdict, counts };
  });
}
