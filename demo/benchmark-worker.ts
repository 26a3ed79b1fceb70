/** Times some cases of `splitq bench`, off the page's thread, and posts each result. */

import { createNic } from "../src/index.js";
import { roundTripCases } from "../src/measure/cases/round-trip.js";
import { timeRound } from "../src/measure/harness.js";
import type { BenchmarkMessage } from "./benchmark.js";

const NAMES = /^(round-trip\/(64|1500|imix)|two-threads\/64)$/;
const TIME_MS = 400;

function report(message: BenchmarkMessage): void {
  postMessage(message);
}

try {
  for (const benchCase of roundTripCases(createNic).filter(({ name }) => NAMES.test(name))) {
    report({ name: benchCase.name, ...(await timeRound(benchCase, { harness: "tinybench", timeMs: TIME_MS })) });
  }
  report({ end: "One round of each, with the output verified." });
} catch (error) {
  report({ end: `Failed: ${(error as Error).message}` });
}
