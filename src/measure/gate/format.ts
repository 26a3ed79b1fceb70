/** The gate's result for people: in a terminal, and in Markdown. */
import { alignedTable, markdownTable, markdownText, type Table, withoutControls } from "../../report/table.js";
import { isOwn, METRICS, type Metric } from "./counts.js";
import type { GateCase, GateCount, GateResult, GrownFunction, GrowthCause, VersionChange } from "./result.js";

const HEADINGS: Record<Metric, string> = {
  instructions: "instructions",
  javascript: "JavaScript",
  heapBytes: "heap bytes",
};
const UNITS: Record<Metric, string> = {
  instructions: "engine instructions",
  javascript: "JavaScript nodes",
  heapBytes: "heap bytes",
};
/** Why a total that is within the tolerance can fail. */
const STRICTER_RULES: Record<Metric, string> = {
  instructions: "",
  javascript: " The part outside splitq has grown by more than the tolerance.",
  heapBytes: " That is as much as one more object in 256 packets, or more.",
};
const PRODUCTS: Record<VersionChange["of"], string> = { splitq: "splitq", node: "Node" };
const CAUSES: Record<GrowthCause, string> = { own: "your change", splitq: "the new splitq", node: "the new Node" };

/** A sentence, and the lines that go under it. */
interface Finding {
  readonly text: string;
  readonly details: readonly string[];
}

function amount(value: number | null): string {
  return value === null ? "-" : value.toFixed(2);
}

function change({ baseline, current }: GateCount): string {
  if (baseline === null || current === null) return "-";
  if (baseline === current) return "=";
  if (baseline === 0) return "from 0";
  return `${current > baseline ? "+" : ""}${((current / baseline - 1) * 100).toFixed(1)}%`;
}

function tableOf({ cases }: GateResult): Table {
  return [
    ["case", ...METRICS.flatMap((metric) => [HEADINGS[metric], "change"]), "verdict"],
    ...cases.map(({ name, counts, verdict }) => [
      name,
      ...METRICS.flatMap((metric) => [amount(counts[metric].current), change(counts[metric])]),
      verdict,
    ]),
  ];
}

function describeFunction({ name, file, line, baseline, current }: GrownFunction): string {
  const before = baseline === null ? (isOwn(file) ? "new" : "was little or none") : `was ${amount(baseline)}`;
  return `${name} at ${file}${line === null ? "" : `:${line}`}: ${amount(current)} (${before})`;
}

function describeCauses(causes: readonly GrowthCause[]): string {
  const list = causes.map((cause) => CAUSES[cause]).join(" or ");
  return causes.includes("own") ? `The cause is ${list}.` : `Your code has not changed: the cause is ${list}.`;
}

function findingsOn({ name, verdict, counts }: GateCase, { versionChanges, tolerancePercent }: GateResult): Finding[] {
  if (verdict === "new") return [{ text: `${name}: the baseline lacks this case.`, details: [] }];
  if (verdict === "missing")
    return [{ text: `${name}: the baseline has this case, but the module does not.`, details: [] }];
  const findings = METRICS.filter((metric) => counts[metric].hasGrown).map((metric): Finding => {
    const count = counts[metric];
    const percent = count.baseline ? ` (${change(count)})` : "";
    const isWithin = (count.current ?? 0) <= (count.baseline ?? 0) * (1 + tolerancePercent / 100);
    const rule = isWithin ? STRICTER_RULES[metric] : "";
    const cause = versionChanges.length > 0 ? ` ${describeCauses(count.causes)}` : "";
    return {
      text: `${name}: ${amount(count.current)} ${UNITS[metric]} a packet, up from ${amount(count.baseline)}${percent}.${rule}${cause}`,
      details: count.functions.map(describeFunction),
    };
  });
  // A new call into splitq is little work in itself, but it is the line to look at.
  const callers = counts.javascript.functions.filter(({ file }) => isOwn(file));
  if (findings.length > 0 && !counts.javascript.hasGrown && callers.length > 0) {
    findings.push({ text: `${name}: these functions of yours also do more.`, details: callers.map(describeFunction) });
  }
  return findings;
}

function namesWhere({ cases }: GateResult, isMeant: (count: GateCount) => boolean): string {
  const meant = cases.filter(({ verdict, counts }) => verdict === "passed" && Object.values(counts).some(isMeant));
  return meant.map(({ name }) => name).join(", ");
}

/** The sentences that end a report. The last one is the outcome. */
function notesOn(result: GateResult): string[] {
  const { passed, updated, tolerancePercent, cases, versionChanges } = result;
  if (updated) return ["The baseline now holds these counts, which are for one packet. Commit it with your change."];
  const notes = versionChanges.map(
    ({ of, baseline, current }) => `The baseline was made with ${PRODUCTS[of]} ${baseline}, and this is ${current}.`,
  );
  const unchecked = namesWhere(result, ({ baseline }) => baseline === null);
  if (unchecked)
    notes.push(`The baseline is too old to have every count of ${unchecked}. Update it to check them all.`);
  const cheaper = namesWhere(
    result,
    ({ baseline, current }) => (current ?? 0) < (baseline ?? 0) * (1 - tolerancePercent / 100),
  );
  if (cheaper) notes.push(`Cheaper than the baseline: ${cheaper}. Update it to keep the gain.`);
  const failed = cases.filter(({ verdict }) => verdict !== "passed").length;
  const outcome = passed
    ? `Passed: no count a packet has grown by more than ${tolerancePercent}%.`
    : `Failed: ${failed} of ${cases.length} ${cases.length === 1 ? "case" : "cases"}. If the change is intended, update the baseline.`;
  return [...notes, outcome];
}

function findingsIn(result: GateResult): Finding[] {
  return result.updated ? [] : result.cases.flatMap((entry) => findingsOn(entry, result));
}

/** The counts, the functions that grew and the outcome, as `splitq gate` prints them. */
export function gateToText(result: GateResult): string {
  const findings = findingsIn(result).map(({ text, details }) => [text, ...details.map((detail) => `  ${detail}`)]);
  const paragraphs = [...findings, notesOn(result)].map((lines) => `${lines.map(withoutControls).join("\n")}\n`);
  return [alignedTable(tableOf(result)), ...paragraphs].join("\n");
}

/** The same as `gateToText`, ready for a pull request or a job summary. */
export function gateToMarkdown(result: GateResult): string {
  const findings = findingsIn(result).map(({ text, details }) =>
    [`- ${markdownText(text)}\n`, ...details.map((detail) => `  - ${markdownText(detail)}\n`)].join(""),
  );
  const notes = notesOn(result).map((note) => `${markdownText(note)}\n`);
  return [markdownTable(tableOf(result)), findings.join(""), ...notes].filter(Boolean).join("\n");
}
