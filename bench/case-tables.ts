/** The manual's tables of splitq's own cases. Each case is shown by its best round. */
import type { BenchResult, CaseResult } from "../src/measure/result.js";
import { resultTables } from "../src/measure/tables.js";
import { formatNumber, type Table } from "../src/report/table.js";

/** A case's name, its two rates and its time. The others are about the differences between rounds. */
const RATE_COLUMNS = 4;
const FEATURE_CASE = /^features\/(?<feature>.+)-(?<bytes>\d+)$/;

export function isFeatureCase({ name }: { readonly name: string }): boolean {
  return FEATURE_CASE.test(name);
}

function distinct(cases: readonly CaseResult[], part: "feature" | "bytes"): string[] {
  return [...new Set(cases.flatMap(({ name }) => FEATURE_CASE.exec(name)?.groups?.[part] ?? []))];
}

/** For each feature and size: its time a packet, and that time over the plain round trip's. */
export function featureCostTable(cases: readonly CaseResult[]): Table {
  const sizes = distinct(cases, "bytes");
  const best = (feature: string, bytes: string): number =>
    Math.min(...(cases.find(({ name }) => name === `features/${feature}-${bytes}`)?.nsPerPacket ?? []));
  const cells = (feature: string, bytes: string): string[] => [
    formatNumber(best(feature, bytes)),
    (best(feature, bytes) / best("plain", bytes)).toFixed(2),
  ];
  return [
    ["feature", ...sizes.flatMap((bytes) => [`ns at ${bytes} bytes`, "times plain"])],
    ...distinct(cases, "feature").map((feature) => [feature, ...sizes.flatMap((bytes) => cells(feature, bytes))]),
  ];
}

/** The rates, and then the figures that are not rates. */
export function bestRoundTables(result: BenchResult): Table[] {
  const cases = result.cases.map((each) => ({ ...each, nsPerPacket: [Math.min(...each.nsPerPacket)] }));
  const [rates = [], ...figures] = resultTables({ ...result, cases });
  return [rates.map((row) => row.slice(0, RATE_COLUMNS)), ...figures];
}
