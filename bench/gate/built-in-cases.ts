// The cases of `splitq bench` that run on one thread, for perf-check.ts.
import { builtInCases } from "../../src/measure/cases/index.js";

export default builtInCases({}).filter((entry) => "setUp" in entry && entry.uncounted !== "all");
