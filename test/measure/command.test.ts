import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout } from "node:timers/promises";
import { Command } from "commander";
import { expect, test, vi } from "vitest";
import { registerBench } from "../../src/cli/bench.js";
import { reportFailure } from "../../src/cli/support/exit.js";
import { readResult } from "../../src/measure/index.js";
import { pcapFile } from "../capture/builders.js";
import { runSplitq, startSplitq } from "../cli/run.js";
import { buildFrame } from "../support/frames.js";
import { resultOf, scratchFolder } from "./support.js";

const pathOf = scratchFolder();
const QUICK = ["bench", "--rounds", "2", "--time", "4"];

// Starting processes is nearly all of a short run's cost. So `bench` runs the command and this build's rounds right here,
// and the tests that use `runSplitq` check the processes.
vi.mock("../../src/measure/build.js", async (importOriginal) => {
  const original = await importOriginal<typeof import("../../src/measure/build.js")>();
  const { answer } = await import("../../src/measure/answer.js");
  const buildIn = (folder, capture, signal) =>
    folder === original.THIS_BUILD
      ? (name, timing) => answer({ name, capture, ...timing })
      : original.buildIn(folder, capture, signal);
  return { ...original, buildIn };
});

async function bench(...args) {
  const printed = { stdout: "", stderr: "" };
  const spies = (["stdout", "stderr"] as const).map((name) =>
    vi.spyOn(process[name], "write").mockImplementation((text) => {
      printed[name] += text;
      return true;
    }),
  );
  const program = new Command().exitOverride();
  registerBench(program);
  const status = await program
    .parseAsync([...QUICK, ...args], { from: "user" })
    .then(() => process.exitCode ?? 0, reportFailure);
  process.exitCode = undefined;
  for (const spy of spies) spy.mockRestore();
  return { status, ...printed };
}

function saved(name, content) {
  writeFileSync(pathOf(name), content);
  return pathOf(name);
}

/** A stand-in for another build, whose every round runs `script`. */
function buildThat(name, script) {
  mkdirSync(pathOf(`${name}/dist/bench`), { recursive: true });
  saved(`${name}/dist/bench/round.js`, script);
  return pathOf(name);
}

const answering = (nsPerPacket) =>
  `console.log('${JSON.stringify({ version: 1, timed: { nsPerPacket, bytesPerPacket: 64 } })}')`;

test("prints a table and writes a report", async () => {
  const { status, stdout, stderr } = await runSplitq([...QUICK, "round-trip/64", "--html", pathOf("report.html")]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(stdout).toMatch(
    /^case +Mpps +Gbit\/s +ns\/packet +spread +best ns\nround-trip\/64( +[\d.,]+){3} +±[\d.]+% +[\d.,]+\n/,
  );
  expect(readFileSync(pathOf("report.html"), "utf8")).toContain("<td>round-trip/64</td>");
});

test.each(["tinybench", "benchmark"])("--json under %s opens as a saved result", async (harness) => {
  const { stdout } = await bench("tso/1448", "--json", "--harness", harness);
  expect(await readResult(saved("result.json", stdout))).toMatchObject({
    harness,
    cases: [{ name: "tso/1448", bytesPerPacket: 1502, nsPerPacket: [expect.any(Number), expect.any(Number)] }],
  });
});

test("without Benchmark.js, asking for it says how to install it", () => {
  for (const part of ["dist", "package.json"]) cpSync(part, pathOf(`installed/${part}`), { recursive: true });
  mkdirSync(pathOf("installed/node_modules"));
  for (const name of Object.keys(JSON.parse(readFileSync("package.json", "utf8")).dependencies)) {
    symlinkSync(resolve("node_modules", name), pathOf(`installed/node_modules/${name}`));
  }
  const args = [pathOf("installed/dist/cli/main.js"), "bench", "rss/ipv4", "--harness", "benchmark"];
  expect(spawnSync(process.execPath, args, { encoding: "utf8" })).toMatchObject({
    status: 1,
    stderr: 'splitq: rss/ipv4: Benchmark.js is not installed; add it with "npm install benchmark"\n',
  });
});

test("replays a capture, with a frame that is segmented and one that is dropped", async () => {
  const frames = [buildFrame(), buildFrame({ l4: "tcp", length: 30_000 }), buildFrame({ length: 29_936 })];
  const { stdout } = await bench("replay", "--json", "--capture", saved("mine.pcap", pcapFile(frames)));
  expect(JSON.parse(stdout).cases).toMatchObject([{ name: "replay/capture", bytesPerPacket: 20_000 }]);
});

// These baselines are so far from any real speed that noise cannot change the verdict.
test.each([
  ["a far faster build", () => buildThat("fast", answering(1e-200)), 1, "slower"],
  ["a far slower build", () => buildThat("slow", answering(1e200)), 0, "faster"],
  [
    "a far faster result",
    () => saved("fast.json", JSON.stringify(resultOf({ "rss/ipv4": [1e-200, 1e-200] }))),
    1,
    "slower",
  ],
])("--compare with %s", async (_, baseline, expected, verdict) => {
  const { status, stdout } = await bench("rss/ipv4", "--markdown", "--compare", baseline());
  expect(stdout).toMatch(new RegExp(`^\\| rss/ipv4 \\|.* to .*\\| ${verdict} \\|$`, "m"));
  expect(status).toBe(expected);
});

test.each([
  [[], 0],
  [["--strict"], 1],
])("an inconclusive --compare says so, and with %j exits with %i", async (flags, expected) => {
  const wild = saved("wild.json", JSON.stringify(resultOf({ "rss/ipv4": [1e-9, 1e9] })));
  const { status, stdout } = await bench("rss/ipv4", "--compare", wild, ...flags);
  expect(stdout).toMatch(/inconclusive\n.*^Inconclusive/ms);
  expect(status).toBe(expected);
});

test("--compare runs a real build's cases", async () => {
  const { stdout } = await bench("rss/ipv4", "--json", "--compare", ".");
  expect(JSON.parse(stdout).comparison.cases).toMatchObject([{ name: "rss/ipv4", baselineNs: expect.any(Number) }]);
});

test.each([
  [() => ["nope"], 2, 'no case matches "nope"'],
  [() => ["replay"], 2, "--capture"],
  [() => ["--rounds", "1"], 2, "from 2 to 1000"],
  [() => ["--json", "--markdown"], 2, "cannot be used with"],
  [() => ["--compare", pathOf("absent")], 1, "absent: no such file"],
  [() => ["--compare", pathOf("")], 1, '"npm run build"'],
  [() => ["--compare", "package.json"], 1, "package.json is not a benchmark result"],
  [() => ["rss", "--compare", saved("other.json", JSON.stringify(resultOf({ x: [1, 2] })))], 1, "none of the selected"],
  [
    () => ["rss", "--compare", buildThat("broken", "throw new Error('no engine')")],
    1,
    "could not run rss/ipv4: Error: no engine",
  ],
  [() => ["--html", pathOf("absent/report.html")], 1, "absent: no such file"],
  [() => ["--capture", saved("a.pcap", "x"), "--html", pathOf("a.pcap")], 2, "would overwrite"],
  [() => ["replay", "--capture", "package.json", "--compare", "."], 1, "package.json: not a pcap"],
  [() => ["--strict"], 2, "--strict needs --compare"],
  [() => ["--budget", "5"], 2, "cannot be used with"],
])("wrong input gets its cause and no stack trace (%#)", async (args, expected, cause) => {
  const { status, stdout, stderr } = await bench(...args());
  expect(stderr).toContain(cause);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect({ status, stdout }).toEqual({ status: expected, stdout: "" });
});

test("Ctrl-C ends the run and the round in progress", async () => {
  const marker = pathOf("started");
  const waiting = `require("fs").writeFileSync(${JSON.stringify(marker)}, String(process.pid)); setTimeout(() => {}, 100_000)`;
  const { child, outcome } = startSplitq(["bench", "rss/ipv4", "--compare", buildThat("waiting", waiting)]);
  while (!existsSync(marker) || readFileSync(marker).length === 0) await setTimeout(20);
  child.kill("SIGINT");
  expect(await outcome).toMatchObject({ status: 130, stdout: "", stderr: "splitq: interrupted\n" });
  await expect.poll(() => isRunning(Number(readFileSync(marker, "utf8"))), { timeout: 20_000 }).toBe(false);
});

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
