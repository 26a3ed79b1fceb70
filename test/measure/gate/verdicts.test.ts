import { existsSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { readBaseline, readReplaceable, writeBaseline } from "../../../src/measure/gate/baseline.js";
import { judge, versionChanges } from "../../../src/measure/gate/judge.js";
import { gateToMarkdown, gateToText } from "../../../src/measure/index.js";
import { userProject } from "./support.js";

const ORIGIN = { node: "20.1.0", splitq: "1.0.0+aa", code: "cc" };
const [OURS, THEIRS, ENGINE] = ["a.js route", "splitq:dist/b.js send", "splitq:assembly/c.ts sum"];

function side({ own = 100, splitq = 100, instructions = 300, heap = 0, name = "rx", ...origin } = {}) {
  const count = (functions) => ({ total: Object.values<number>(functions).reduce((a, b) => a + b), functions });
  const counts = {
    instructions: count({ [ENGINE]: instructions }),
    javascript: count({ [OURS]: own, [THEIRS]: splitq }),
    heapBytes: count({ [OURS]: heap }),
  };
  const places = [OURS, THEIRS, ENGINE].map((key) => [
    key,
    { file: key.split(" ")[0], name: key.split(" ")[1], line: 7 },
  ]);
  return { ...ORIGIN, ...origin, cases: new Map([[name, counts]]), places: new Map([[name, new Map(places)]]) };
}

function resultOf(before, now, tolerancePercent = 2) {
  const cases = judge(before, now, tolerancePercent);
  const passed = cases.every(({ verdict }) => verdict === "passed");
  return { passed, updated: false, tolerancePercent, cases, versionChanges: versionChanges(before, now) };
}

test.each([
  ["2% more instructions", {}, { instructions: 306 }, 2, true],
  ["a hundredth over 2%", {}, { instructions: 306.01 }, 2, false],
  ["any growth, with no tolerance", {}, { instructions: 300.01 }, 0, false],
  ["3% more of the user's JavaScript, which is 1.5% of all", {}, { own: 103 }, 2, false],
  ["work moved from splitq to the user at no cost", {}, { own: 150, splitq: 50 }, 2, true],
  ["a first allocation", {}, { heap: 0.01 }, 50, false],
  ["one small object in 256 packets among many", { heap: 500 }, { heap: 500.09 }, 2, false],
  ["the same under a raised tolerance", { heap: 500 }, { heap: 500.09 }, 5, true],
  ["a renamed case", {}, { name: "tx" }, 2, false],
])("%s", (_, before, now, tolerance, passed) => {
  expect(resultOf(side(before), side(now), tolerance).passed).toBe(passed);
});

test.each([
  [{ code: "new", own: 200 }, "javascript", ["own"]],
  [{ isUpgraded: true, instructions: 400 }, "instructions", ["splitq"]],
  [{ isUpgraded: true, code: "new", own: 200 }, "javascript", ["own"]],
  [{ isUpgraded: true, code: "new", instructions: 400 }, "instructions", ["own", "splitq"]],
  [{ node: "24.0.0", heap: 8 }, "heapBytes", ["node"]],
  [{ node: "24.0.0", code: "new", own: 200 }, "javascript", ["own"]],
  [{ node: "24.0.0", instructions: 400 }, "instructions", ["own"]],
])("the cause of %j", ({ isUpgraded, ...change }, metric, causes) => {
  const now = { ...side(change), splitq: isUpgraded ? "1.1.0+bb" : ORIGIN.splitq };
  expect(resultOf(side(), now).cases[0].counts[metric].causes).toEqual(causes);
});

describe("the report", () => {
  test("names the function, and points at the caller when only the engine is over", () => {
    expect(gateToText(resultOf(side(), side({ instructions: 330, own: 100.2 })))).toBe(
      `case  instructions  change  JavaScript  change  heap bytes  change  verdict
rx          330.00  +10.0%      200.20   +0.1%        0.00       =    grown

rx: 330.00 engine instructions a packet, up from 300.00 (+10.0%).
  sum at splitq:assembly/c.ts:7: 330.00 (was 300.00)

rx: these functions of yours also do more.
  route at a.js:7: 100.20 (was 100.00)

Failed: 1 of 1 case. If the change is intended, update the baseline.
`,
    );
  });

  test("tells an upgrade from the user's change", () => {
    const text = gateToText(resultOf(side(), { ...side({ instructions: 330 }), splitq: "1.1.0+bb" }));
    expect(text).toContain("Your code has not changed: the cause is the new splitq.");
    expect(text).toContain("made with splitq 1.0.0+aa, and this is 1.1.0+bb.");
  });

  test("says why a total within the tolerance fails", () => {
    expect(gateToText(resultOf(side({ heap: 500 }), side({ heap: 501, own: 103 })))).toMatch(
      /\(\+1\.5%\)\. The part outside splitq .*\(\+0\.2%\)\. That is as much as one more object/s,
    );
  });

  test("suggests keeping a gain", () => {
    expect(gateToText(resultOf(side(), side({ own: 50 })))).toMatch(/Cheaper than the baseline: rx.*\nPassed/);
  });

  test("keeps a name as text", () => {
    const result = resultOf(side(), side({ name: "a|b\n\u001b[2J<img> @all" }));
    expect(gateToMarkdown(result)).toContain("\n- a\\|b  \\[2J\\<img\\> \\@all: the baseline lacks this case.\n");
    expect(gateToText(result)).not.toContain("\u001b");
  });
});

describe("the baseline", () => {
  const { pathOf, write } = userProject();
  const SAMPLE = "test/fixtures/gate/baseline-v2.json";
  const text = readFileSync(SAMPLE, "utf8");

  test("of version 1 opens whole, is judged on what it has, and survives being saved again", async () => {
    const old = await readBaseline("test/fixtures/gate/baseline-v1.json");
    expect(old.cases.size).toBe(50);
    const only = { cases: new Map([["rx", old.cases.get("round-trip/64")]]) };
    expect(gateToText(resultOf(only, side({ instructions: 888.13 })))).toMatch(/too old .* rx.*\nPassed/);
    expect([{ instructions: 910 }, { heap: 1 }].map((now) => resultOf(only, side(now)).passed)).toEqual([false, false]);
    await writeBaseline(pathOf("migrated.json"), { ...old, ...ORIGIN });
    expect((await readBaseline(pathOf("migrated.json"))).cases).toEqual(old.cases);
  });

  test("of version 2 is written back byte for byte, in whatever order it was counted", async () => {
    const saved = await readBaseline(SAMPLE);
    await writeBaseline(pathOf("new/folder/again.json"), { ...saved, cases: new Map([...saved.cases].reverse()) });
    expect(readFileSync(pathOf("new/folder/again.json"), "utf8")).toBe(text);
  });

  test.each([
    ["CRLF and trailing spaces", text.replaceAll("\n", "  \r\n")],
    ["a byte-order mark", `\ufeff${text}`],
    ["UTF-16", Buffer.from(`\ufeff${text}`, "utf16le")],
  ])("with %s reads the same", async (_, content) => {
    expect(await readBaseline(write("saved.json", content))).toEqual(await readBaseline(SAMPLE));
  });

  test.each([
    [text.replace('"node"', '// From main.\n  "node"'), "line 4: JSON does not allow a comment"],
    [text.replace('  "node"', '<<<<<<< HEAD\n  "node"'), "line 4: expected a key"],
    [text.replace('"version": 2', '"version": 3'), "version: this splitq reads versions 1 and 2"],
    [text.replace(/"total": [\d.]+/, '"total": -1'), "instructions.total"],
    ["", "it is empty"],
  ])("when damaged is refused with the cause, and an update may replace it (%#)", async (content, cause) => {
    await expect(readBaseline(write("damaged.json", content))).rejects.toThrow(cause);
    expect(await readReplaceable(pathOf("damaged.json"))).toBeUndefined();
  });

  test("that cannot be written is refused by name", async () => {
    const path = existsSync("/proc/self") ? "/proc/absent/gate.json" : pathOf("package.json/gate.json");
    await expect(writeBaseline(path, side())).rejects.toThrow(`cannot write the baseline ${path}: `);
  });

  test("that would not open again is not written", async () => {
    await expect(writeBaseline(pathOf("long.json"), side({ name: "x".repeat(4097) }))).rejects.toThrow("over 4096");
    expect(existsSync(pathOf("long.json"))).toBe(false);
  });

  test.each(["package.json", "node_modules"])("an update does not replace %s", async (name) => {
    await expect(readReplaceable(pathOf(name))).rejects.toThrow(/is not a gate baseline.*does not overwrite it/);
  });
});
