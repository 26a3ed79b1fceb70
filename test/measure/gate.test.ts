import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { rewrite } from "../../bench/gate/instrument.js";
import { INTERPRETER_ONLY } from "../../src/measure/allocation.js";
import { scratchFolder } from "./support.js";

const CASES = ["round-trip/64", "rss/ipv4"];
const pathOf = scratchFolder();
const baseline = pathOf("baseline.json");

function node(...args) {
  return spawnSync(process.execPath, ["--import", "tsx", ...args], { encoding: "utf8" });
}

function perfCheck(...args) {
  return node("bench/perf-check.ts", ...CASES, "--baseline", baseline, ...args);
}

/** The release module, with `count` needless instructions at the start of `send`. */
function slowedModule(count) {
  const wasm = rewrite(readFileSync("build/splitq.wasm"), (lines) => {
    const name = /\(export "send" \(func (\S+)\)\)/.exec(lines.join("\n"))[1];
    const start = lines.findIndex((line) => line.startsWith(` (func ${name} `));
    const body = lines.findIndex((line, index) => index > start && !line.trim().startsWith("("));
    return lines.toSpliced(body, 0, "i32.const 0 drop ".repeat(count / 2));
  });
  writeFileSync(pathOf("slow.wasm"), wasm);
  return pathOf("slow.wasm");
}

const instructionsPerPacket = () =>
  JSON.parse(readFileSync(baseline, "utf8")).cases["round-trip/64"].instructionsPerPacket;
const percentOfBurst = (percent) => 2 * Math.round((instructionsPerPacket() * 32 * percent) / 100 / 2);

beforeAll(() => expect(perfCheck("--update")).toMatchObject({ status: 0, stderr: "" }));

test("a second run gives exactly the same counts", () => {
  const first = readFileSync(baseline, "utf8");
  expect(perfCheck("--update").status).toBe(0);
  expect(readFileSync(baseline, "utf8")).toBe(first);
});

test("a module slowed by 2.5% fails, and only the case that it slows is named", () => {
  const { status, stderr } = perfCheck("--module", slowedModule(percentOfBurst(2.5)));
  expect(stderr).toMatch(/^round-trip\/64: .* instructions a packet, up from .* \(\+2\.5%\)\nIf this is intended/);
  expect(status).toBe(1);
});

test("the allocation measure tells one small object from none, also across collections", () => {
  const script = `
    import { allocationOf } from "./src/measure/allocation.ts";
    let kept = 0;
    const each = (work, runs) => Math.round(allocationOf(work, runs) / runs);
    console.log(JSON.stringify([each(() => { kept++; }, 512), each(() => { kept = [0]; }, 512), each(() => { kept = new Array(1000); }, 10000)]));`;
  const [none, small, large] = JSON.parse(node(...INTERPRETER_ONLY, "--input-type=module", "-e", script).stdout);
  expect(none).toBe(0);
  expect(small).toBeGreaterThanOrEqual(16);
  expect(large).toBeGreaterThanOrEqual(4000);
});
