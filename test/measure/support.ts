import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import type { BenchResult } from "../../src/measure/result.js";
import { thisMachine } from "../../src/report/machine.js";

export function resultOf(cases: Record<string, number[]>): BenchResult {
  return {
    format: "splitq-bench",
    version: 1,
    date: "2026-01-01T00:00:00.000Z",
    machine: thisMachine(),
    harness: "tinybench",
    cases: Object.entries(cases).map(([name, nsPerPacket]) => ({ name, bytesPerPacket: 64, nsPerPacket })),
    figures: [],
  };
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "splitq-bench-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  return (name: string) => join(folder, name);
}
