export type { Machine } from "../report/machine.js";
export type { BenchCase, Workload } from "./case.js";
export { type CaseComparison, type CompareOptions, type Comparison, compare } from "./compare.js";
export { compareInTurns, type MeasureOptions, measure } from "./measure.js";
export { type BenchResult, type CaseResult, type FigureResult, readResult } from "./result.js";
export type { Harness } from "./settings.js";
export { comparisonToMarkdown } from "./tables.js";
