import type { CaseResult } from "../src/measure/result.js";
import { median, ratiosByRound } from "../src/report/statistics.js";
import { formatNumber, type Table } from "../src/report/table.js";

const FEATURE_CASE = /^features\/(?<feature>.+)-(?<bytes>\d+)$/;

export function isFeatureCase({ name }: { readonly name: string }): boolean {
  return FEATURE_CASE.test(name);
}

function distinct(cases: readonly CaseResult[], part: "feature" | "bytes"): string[] {
  return [...new Set(cases.flatMap(({ name }) => FEATURE_CASE.exec(name)?.groups?.[part] ?? []))];
}

/** For each feature and size: its time a packet, and that time over the plain round trip's in the same round. */
export function featureCostTable(cases: readonly CaseResult[]): Table {
  const sizes = distinct(cases, "bytes");
  const roundsOf = (feature: string, bytes: string): readonly number[] =>
    cases.find(({ name }) => name === `features/${feature}-${bytes}`)?.nsPerPacket ?? [];
  const cells = (feature: string, bytes: string): string[] => {
    const rounds = roundsOf(feature, bytes);
    return [formatNumber(median(rounds)), median(ratiosByRound(rounds, roundsOf("plain", bytes))).toFixed(2)];
  };
  return [
    ["feature", ...sizes.flatMap((bytes) => [`ns at ${bytes} bytes`, "times plain"])],
    ...distinct(cases, "feature").map((feature) => [feature, ...sizes.flatMap((bytes) => cells(feature, bytes))]),
  ];
}
