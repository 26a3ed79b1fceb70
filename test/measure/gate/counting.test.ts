import { readFileSync } from "node:fs";
import { relative } from "node:path";
import { transformSync } from "esbuild";
import { gate } from "splitq/bench";
import { beforeAll, describe, expect, test } from "vitest";
import { casesOf, userProject } from "./support.js";

const { pathOf, write } = userProject("tsx");

async function counted(cases, options = {}) {
  const baseline = pathOf("counted.json");
  await gate(cases, { baseline, update: true, ...options });
  return JSON.parse(readFileSync(baseline, "utf8"));
}

describe("JavaScript", () => {
  const PREAMBLE = `let kept = 0, turn = 0; const bytes = new Uint8Array(8);
    const compiled = new Function("a", "return a + 1");
    class Flow { packets = 1; get size() { return 2; } }
    function* numbers() { for (;;) yield 1; }
    const endless = numbers();`;
  const RUNS = {
    plain: "() => { kept = kept + 1; }",
    dressed: "() => {\n /* ünï 😀 */ { ; kept = ((kept) + 1) } // why\n }",
    branch: "() => { if ((turn ^= 1)) kept = 1; else return; kept = 2; }",
    "short-circuit": "() => { (turn ^= 1) && (kept = 1); }",
    "loop-10": "() => { for (let i = 0; i < 10; i++); }",
    "loop-20": "() => { for (let i = 0; i < 20; i++); }",
    "never-called": "() => { kept = () => kept + kept + kept; }",
    evaluated: "() => { kept = compiled(1); }",
    class: "() => { kept = new Flow().size; }",
    generator: "() => { kept = endless.next().value; }",
    async: "async () => { await null; kept = 1; }",
    numbers: "() => { kept = turn++ + 0.5; }",
    object: "() => { kept = { turn }; }",
    "built-in": "() => { kept = bytes.subarray(1); }",
    strings: '() => { kept = "flow " + turn++; }',
    garbage: "() => { kept = new Array(200); }",
    chance: `() => { for (let n = Math.random() * 9; n > 0; n--) kept++; }`,
    clocks: `() => { for (let n = (Date.now() + performance.now() * 999 + process.hrtime()[1] + +new Date()) % 9; n > 0; n--) kept++; }`,
  };
  let saved: { cases: object };
  const nodes = (name) => saved.cases[name].javascript.total;
  const heap = (name) => saved.cases[name].heapBytes.total;

  beforeAll(async () => {
    saved = await counted(write("kinds.js", casesOf(RUNS, PREAMBLE)));
  });

  test("counts the syntax nodes that ran, whatever the comments and the layout", () => {
    expect([nodes("plain"), nodes("dressed")]).toEqual([5, 5]);
  });

  test("counts a branch as often as it is taken", () => {
    expect(nodes("branch")).toBe(4 + (3 + 1 + 3) / 2);
    expect(nodes("short-circuit")).toBe(4 + 3 / 2);
  });

  test("counts the head of a loop on every turn", () => {
    expect(nodes("loop-20") - nodes("loop-10")).toBe(10 * 5);
  });

  test("does not count the body of a function that is only made", () => {
    expect(nodes("never-called")).toBe(3);
  });

  test("follows into evaluated code, classes, generators and what comes after an await", () => {
    expect(saved.cases.evaluated.javascript.functions).toMatchObject({ "(evaluated) anonymous": 4 });
    expect(saved.cases.class.javascript.functions).toMatchObject({ "kinds.js Flow": 3, "kinds.js Flow.size": 2 });
    expect(saved.cases.generator.javascript.functions["kinds.js numbers"]).toBeGreaterThanOrEqual(2);
    expect(nodes("async")).toBe(5);
  });

  test("counts objects, also across collections, and not boxed numbers", () => {
    expect([heap("plain"), heap("numbers")]).toEqual([0, 0]);
    expect(saved.cases.object.heapBytes.functions["kinds.js run"]).toBeOneOf([32, 48]); // V8 may add a note of 16 bytes.
    expect(saved.cases["built-in"].heapBytes.functions["kinds.js run"]).toBeGreaterThan(64);
    expect(heap("garbage")).toSatisfy((bytes: number) => bytes > 200 * 8 && bytes < 200 * 8 + 100);
  });

  test("gives the same file on a second run, also with clocks and chance, and the same for a case by itself", async () => {
    expect(await counted(pathOf("kinds.js"))).toEqual(saved);
    expect(await counted(pathOf("kinds.js"), { only: ["chance", "CLOCKS"] })).toEqual(saved);
  });
});

describe("TypeScript", () => {
  const source = (turns) => `interface Flow {
      packets: number;
    }
    enum Turns { Each = ${turns} }
    const flow: Flow = { packets: 0 };

    export class Meter {
      tally(): void {
        for (let turn: number = 0; turn < Turns.Each; turn++) flow.packets++;
      }
    }`;
  const cases = (from) =>
    casesOf({ meter: "() => meter.tally()" }, `import { Meter } from "${from}"; const meter = new Meter();`);

  async function expectItNamed(casesPath, build) {
    const baseline = pathOf("typed.json");
    build(source(10));
    await gate(casesPath, { baseline, update: true });
    build(source(11));
    const { passed, cases } = await gate(casesPath, { baseline });
    const file = relative("", pathOf("src/meter.ts"));
    expect(cases[0].counts.javascript.functions).toMatchObject([{ name: "Meter.tally", file, line: 8 }]);
    expect(passed).toBe(false);
  }

  test("is run by the project's tsx, and named by its own lines", () =>
    expectItNamed(write("cases.ts", cases("./src/meter.js")), (text) => write("src/meter.ts", text)));

  test("is named through the map beside a compiled file", () =>
    expectItNamed(write("built.js", cases("./out/meter.js")), (text) => {
      const { code, map } = transformSync(text, {
        loader: "ts",
        sourcemap: true,
        sourcefile: "../src/meter.ts",
        minifyWhitespace: true,
      });
      write("out/meter.js.map", map);
      write("out/meter.js", `${code}//# sourceMappingURL=meter.js.map`);
    }));
});

test("perf:check counts the engine and splitq's own JavaScript, with the sources' names", async () => {
  const { cases } = await counted("bench/gate/built-in-cases.ts", { only: ["round-trip/64"] });
  const { instructions, javascript } = cases["round-trip/64"];
  expect(Object.keys(instructions.functions).join()).toMatch(/splitq:assembly\/driver\/\S+\.ts \w/);
  expect(Object.keys(javascript.functions).join()).toMatch(/src\/driver\/\S+\.ts RxQueue\.receive/);
});
