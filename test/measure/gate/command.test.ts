import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { gate, toMatchBaseline } from "splitq/bench";
import { describe, expect, test } from "vitest";
import { runSplitq } from "../../cli/run.js";
import { casesOf, userProject } from "./support.js";

const { pathOf, write } = userProject("vitest");
const loop = (turns) => `() => { for (let turn = 0; turn < ${turns}; turn++) kept++; }`;

test("the command records, fails on growth and on a case on one side, and updates only the named cases", async () => {
  const command = (...args) => runSplitq(["gate", pathOf("cases.js"), "--baseline", pathOf("gate.json"), ...args]);
  write("cases.js", `console.log("loaded");${casesOf({ kept: loop(10), gone: loop(1) })}`);
  expect(await command("--update")).toMatchObject({ status: 0, stderr: "loaded\n" });

  write("cases.js", casesOf({ kept: loop(11), added: loop(1) }));
  const { status, stdout } = await command("--markdown");
  expect(stdout).toMatch(/^- kept: .* JavaScript nodes a packet, up from .*\n {2}- run at .*cases\.js:3: /m);
  expect(stdout).toMatch(/^- added: the baseline lacks.*\n- gone: the baseline has.*\n\nFailed: 3 of 3 cases/m);
  expect(status).toBe(1);

  const updated = JSON.parse((await command("added", "gone", "--update", "--json")).stdout);
  expect(updated).toMatchObject({ updated: true, cases: [{ verdict: "new" }, { verdict: "missing" }] });
  expect(Object.keys(JSON.parse(readFileSync(pathOf("gate.json"), "utf8")).cases)).toEqual(["added", "kept"]);
  expect(await command("nope")).toMatchObject({ status: 2, stderr: expect.stringContaining('no case matches "nope"') });
});

describe("a clear error, and no baseline, for", () => {
  const onNic = (options, run) => `import { createNic } from "splitq";
    export default [{ name: "a", async setUp() {
      const nic = await createNic(${options}), burst = nic.createBurst(32);
      return { packets: 32, run() { ${run} }, verify() {} };
    } }];`;
  const returning = (workload) => `export default [{ name: "a", setUp: () => (${workload}) }];`;

  test.each([
    [
      "a case that throws",
      casesOf({ a: "() => { throw new Error('no route'); }" }),
      /^a: run\(\) failed: no route \(at .*bad\.js:3\)$/,
    ],
    [
      "a failed check",
      returning("{ packets: 1, run() {}, verify() { throw 'lost'; } }"),
      /^a: verify\(\) failed: 'lost'$/,
    ],
    ["a promise that never settles", casesOf({ a: "() => new Promise(() => {})" }), /^a: run\(\) hangs: it awaits/],
    ["a case that exits", casesOf({ a: "() => process.exit(0)" }), /^a: run\(\) ended the process, with status 0/],
    ["an empty run", casesOf({ a: "() => {}" }), /^a: run\(\) does no work/],
    ["polling an idle NIC", onNic("", "nic.poll(); nic.rx[0].receive(burst);"), /^a: run.* does no work: it polls/],
    ["a NIC with workers", onNic("{ workers: 1 }", ""), /^a: setUp\(\) failed: .*starts a thread.*workers: 0/],
    ["a workload with no verify", returning("{ packets: 1, run() {} }"), /^a: setUp\(\) failed: .*no verify function/],
    ["no default export", "export const cases = [];", /^loading .*bad\.js failed: its default export must be an array/],
  ])("%s", async (_, source, message) => {
    await expect(gate(write("bad.js", source), { baseline: pathOf("bad.json"), update: true })).rejects.toThrow(
      message,
    );
    expect(existsSync(pathOf("bad.json"))).toBe(false);
  });

  test("a syntax error, with its line", async () => {
    const cases = write("bad.js", "export default [\n\n{ name: 'a' setUp }];");
    const { status, stderr } = await runSplitq(["gate", cases, "--baseline", pathOf("bad.json"), "--update"]);
    expect(stderr).toMatch(/bad\.js:3\n.*^splitq: loading .*bad\.js failed: Unexpected identifier/ms);
    expect(status).toBe(1);
  });

  test("an endless loop", async () => {
    const cases = write(
      "bad.js",
      casesOf({ a: "() => { for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0); }" }),
    );
    // On a crowded machine, the time may run out before the case is reached.
    const hangs = /^(a: run\(\)|loading .*) hangs: it has not returned in 1 s/;
    await expect(gate(cases, { baseline: pathOf("bad.json"), update: true, timeoutSeconds: 1 })).rejects.toThrow(hangs);
    const signal = AbortSignal.timeout(50);
    await expect(gate(cases, { baseline: pathOf("bad.json"), update: true, signal })).rejects.toThrow("aborted");
  });

  test.each([
    ["absent.js", { update: true }, "absent.js: no such file"],
    ["node_modules", { update: true }, "is not a file"],
    ["package.json", {}, "bad.json: there is no such baseline"],
    ["package.json", { tolerancePercent: 100 }, "tolerancePercent: must be a number from 0 to 99"],
    ["package.json", { tolerance: 5 }, '"tolerance"'],
  ])("%s with %j", async (name, options, message) => {
    await expect(gate(pathOf(name), { baseline: pathOf("bad.json"), ...options })).rejects.toThrow(message);
  });

  test("cases given instead of their module", async () => {
    await expect(gate([], { baseline: pathOf("bad.json") })).rejects.toThrow("cases: must be a path or a file URL");
  });
});

describe("the matcher", () => {
  const baseline = pathOf("test/__snapshots__/speed.js.json");
  const match = (mode) =>
    toMatchBaseline.call(
      { testPath: pathOf("test/speed.test.js"), snapshotState: { snapshotUpdateState: mode } },
      "./speed.js",
    );

  test("writes what is new, but not in CI and not over growth; and vitest --update accepts all", async () => {
    write("test/speed.js", casesOf({ a: loop(10) }));
    await expect(match("none")).rejects.toThrow("there is no such baseline");
    expect((await match("new")).pass).toBe(true);
    const first = readFileSync(baseline, "utf8");

    write("test/speed.js", casesOf({ a: loop(20), b: loop(1) }));
    const { pass, message } = await match("new");
    expect([pass, readFileSync(baseline, "utf8")]).toEqual([false, first]);
    expect(message()).toMatch(/run at .*speed\.js:3/);

    // The manual's own recipe, under the real vitest.
    const recipe = /```js\n(\/\/ speed\.test\.js.*?)```/s.exec(readFileSync("docs/gate.md", "utf8"))[1];
    write("test/speed.test.js", recipe.replace("./cases.mjs", "./speed.js"));
    const vitest = [resolve("node_modules/vitest/vitest.mjs"), "run", "--update"];
    const env = { PATH: process.env.PATH, CI: "true" };
    expect(spawnSync(process.execPath, vitest, { cwd: pathOf(""), env, encoding: "utf8" })).toMatchObject({
      status: 0,
    });
    expect(Object.keys(JSON.parse(readFileSync(baseline, "utf8")).cases)).toEqual(["a", "b"]);
  });
});
