import { cpSync, readFileSync } from "node:fs";
import { gate, gateToText } from "splitq/bench";
import { beforeAll, expect, test, vi } from "vitest";
import { whileBusy } from "../../../bench/gate/busy.js";
import { userProject } from "./support.js";

/** `npm run test:gate` asks for 20, and brings its own load. In the whole suite, the other tests are the load. */
const REPEATS = Number(process.env.SPLITQ_GATE_REPEATS ?? 1);
const AT_A_TIME = 5;
const underLoad = REPEATS > 1 ? whileBusy : (work) => work();
vi.setConfig({ testTimeout: REPEATS * 120_000 });

const { pathOf, write } = userProject();
const ROUTER = readFileSync("examples/router/router.js", "utf8");
const FORWARD = /^ {2}forward\(burst.*\{$/m;
const forwardLine = ROUTER.slice(0, ROUTER.search(FORWARD)).split("\n").length;
const namesForward = new RegExp(`^ {2}Router\\.forward at \\S*router\\.js:${forwardLine}: `, "m");
const options = { baseline: pathOf("gate.json"), only: ["router/ipv4"] };
let nodesAPacket: number;

beforeAll(async () => {
  cpSync("examples/router", pathOf("router"), { recursive: true });
  const { cases } = await gate(pathOf("router/cases.js"), { ...options, update: true });
  nodesAPacket = cases[0].counts.javascript.current;
});

/** The gate's result with a statement added to `forward`, which must be the same on every run. */
function resultWith(statement: string) {
  write("router/router.js", ROUTER.replace(FORWARD, `$& ${statement}`));
  return underLoad(async () => {
    const results = [];
    while (results.length < REPEATS) {
      const length = Math.min(AT_A_TIME, REPEATS - results.length);
      results.push(...(await Promise.all(Array.from({ length }, () => gate(pathOf("router/cases.js"), options)))));
    }
    const [first] = results;
    expect(results).toEqual(Array(REPEATS).fill(first));
    return { passed: first.passed, text: gateToText(first), ...first.cases[0].counts };
  });
}

test("unchanged code passes, with the baseline's very counts", async () => {
  const { passed, instructions, javascript, heapBytes } = await resultWith("// A comment changes nothing.");
  for (const count of [instructions, javascript, heapBytes]) {
    expect(count).toMatchObject({ current: count.baseline, functions: [] });
  }
  expect([passed, heapBytes.current]).toEqual([true, 0]);
});

test("10% more JavaScript fails, and is named", async () => {
  const [burst, nodesATurn] = [32, 5];
  const turns = Math.round((0.1 * nodesAPacket * burst) / nodesATurn);
  const { passed, text, instructions, javascript } = await resultWith(`for (let turn = 0; turn < ${turns}; turn++);`);
  expect(javascript.current / javascript.baseline).toBeCloseTo(1.1, 2);
  expect([passed, javascript.hasGrown, instructions.hasGrown]).toEqual([false, true, false]);
  expect(text).toMatch(namesForward);
});

test("one allocation a burst fails, and is named", async () => {
  const { passed, javascript, heapBytes } = await resultWith("this.latest = { burst };");
  expect([passed, heapBytes.hasGrown, javascript.hasGrown]).toEqual([false, true, false]);
  expect(heapBytes.functions).toMatchObject([{ name: "Router.forward", line: forwardLine, baseline: null }]);
});

test("a costlier use of the engine fails, and both the engine's function and its caller are named", async () => {
  const { passed, text, instructions } = await resultWith(
    "burst.setAllOffloads((this.offloads ??= { checksum: true }));",
  );
  expect([passed, instructions.hasGrown]).toEqual([false, true]);
  expect(text).toMatch(/^ {2}\S+ at splitq:assembly\/\S+\.ts: /m);
  expect(text).toMatch(namesForward);
});
