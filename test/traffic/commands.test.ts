import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { readBaseline } from "../../src/cli/traffic/baseline.js";
import { pcapFile } from "../capture/builders.js";
import { loadCapture, scratch } from "../capture/files.js";
import { COMMAND, runSplitq, startSplitq } from "../cli/run.js";
import { arpFrame, buildFrame } from "../support/frames.js";
import { hex } from "../support/nic.js";

const GENERATE = ["generate", "--wire", "loopback", "--wait", "0.01"];
const THROUGHPUT = ["throughput", "--wire", "loopback", "--trial-seconds", "0.02"];
const sample = (name) => fileURLToPath(new URL(`../fixtures/traffic/${name}`, import.meta.url));
const chartsOf = (html) =>
  [...html.matchAll(/data-chart="([^"]*)"/g)].map(([, text]) =>
    JSON.parse(text.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))),
  );

test("generate prints versioned JSON, and a page with plots of rate, loss and latency", async () => {
  const page = scratch()("run.html");
  const { status, stdout, stderr } = await runSplitq([
    ...GENERATE,
    "--rate",
    "10kpps",
    "--count",
    "2500",
    "--json",
    "--html",
    page,
  ]);
  expect([status, stderr]).toEqual([0, ""]);
  const counts = { sent: 2500, received: 2500, lost: 0, askedPps: 10_000, pps: expect.any(Number) };
  expect(JSON.parse(stdout)).toMatchObject({ format: "splitq-generate", version: 1, isComplete: true, ...counts });
  const charts = chartsOf(readFileSync(page, "utf8"));
  expect(charts.map(({ options }) => options.plugins.title.text)).toEqual([
    "Rate",
    "Loss",
    "Latency",
    "Distribution of latency",
  ]);
  for (const { data } of charts) expect(data.datasets[0].data.length).toBeGreaterThan(0);
});

test("a capture is sent into a capture, and the table says what its figures include", async () => {
  const pathOf = scratch();
  const frames = [buildFrame(), arpFrame(), buildFrame({ length: 20_000 })];
  writeFileSync(pathOf("in.pcap"), pcapFile(frames));
  const args = ["--from", pathOf("in.pcap"), "--no-stamp", "--wire", `capture:${pathOf("out.pcapng")}`, "--wait", "0"];
  const { status, stdout, stderr } = await runSplitq(["generate", ...args]);
  expect(status).toBe(0);
  expect(stderr).toContain("left out 1 frames");
  expect(stdout).toMatch(/^sent +2 .*^untracked +2 .*Sizes include the FCS/ms);
  const written = await loadCapture(pathOf("out.pcapng"));
  expect(hex(written.map(({ bytes }, at) => bytes.subarray(0, frames[at].length)))).toEqual(hex(frames.slice(0, 2)));
});

test("a result becomes a baseline, which fails a run whose rate has fallen", async () => {
  const pathOf = scratch();
  const args = [...THROUGHPUT, "--sizes", "64,imix", "--loss", "0.1%", "--baseline", pathOf("rates.json")];
  const first = await runSplitq([...args, "--update", "--html", pathOf("search.html")]);
  expect(first.status).toBe(0);
  expect(first.stdout).toContain("At 64 bytes, IMIX the generator could not keep up");
  expect(chartsOf(readFileSync(pathOf("search.html"), "utf8"))).toHaveLength(4);

  const saved = JSON.parse(readFileSync(pathOf("rates.json"), "utf8"));
  for (const result of saved.results) result.pps = result.withLoss.pps = 1;
  saved.results[1].pps = 1e10;
  writeFileSync(pathOf("rates.json"), JSON.stringify(saved));
  const second = await runSplitq([...args, "--json"]);
  expect([second.status, second.stderr]).toEqual([1, "splitq: more than 5% below the baseline: IMIX\n"]);
  expect(JSON.parse(second.stdout).comparisons.map(({ hasFallen }) => hasFallen)).toEqual([false, false, true, false]);
});

describe("a stored result of version 1", () => {
  test("of generate is a baseline that a faster run passes", async () => {
    const args = ["--rate", "1000", "--count", "100", "--tolerance", "99%", "--baseline", sample("generate-1.json")];
    const { status, stdout } = await runSplitq([...GENERATE, ...args]);
    expect(status).toBe(0);
    expect(stdout).toMatch(/^received +1.00 kpps .* ok$/m);
  });

  test("of throughput gives all its rates", async () => {
    const { results } = JSON.parse(readFileSync(sample("throughput-1.json"), "utf8"));
    const { rates } = await readBaseline(sample("throughput-1.json"), "throughput", { ip: 4, loss: 0.01 }, ["IMIX"]);
    expect([...rates.keys()]).toEqual(["64 bytes", "64 bytes, with loss", "IMIX", "IMIX, with loss"]);
    expect([...rates.values()]).toEqual(results.flatMap(({ pps, withLoss }) => [pps, withLoss.pps]));
  });

  test.each([
    [{ version: 2 }, "version: must be 1"],
    [{ format: "splitq-generate" }, "is not a result of splitq throughput"],
    [{ isComplete: false }, "the run was not finished"],
    [{ results: [{ size: 64, pps: "fast" }] }, "results[0].pps"],
    [{ results: [] }, "has no rate for 64 bytes"],
    [{ traffic: { flows: 9 } }, "is of other traffic: flows was 9, and is 1"],
  ])("is refused with %j", async (change, problem) => {
    const path = scratch()("rates.json");
    writeFileSync(
      path,
      JSON.stringify({ ...JSON.parse(readFileSync(sample("throughput-1.json"), "utf8")), ...change }),
    );
    await expect(readBaseline(path, "throughput", { flows: 1 }, ["64 bytes"])).rejects.toThrow(problem);
  });
});

test("Ctrl-C prints what is known, and writes no baseline", async () => {
  const pathOf = scratch();
  const args = ["--wire", "capture:-", "--duration", "100", "--rate", "100kpps", "--wait", "0", "--json"];
  const { child, outcome } = startSplitq(["generate", ...args, "--baseline", pathOf("rates.json"), "--update"]);
  let bytes = 0;
  child.stdout.on("data", (chunk) => {
    if (bytes <= 1000 && bytes + chunk.length > 1000) child.kill("SIGINT");
    bytes += chunk.length;
  });
  const { status, stderr } = await outcome;
  const [json, message] = stderr.split("\n");
  expect([status, message]).toEqual([130, "splitq: interrupted"]);
  const { isComplete, sent } = JSON.parse(json);
  // A pcap file has a header of 24 bytes, and 16 before each frame.
  expect([isComplete, 24 + sent * (16 + 60)]).toEqual([false, bytes]);
  expect(existsSync(pathOf("rates.json"))).toBe(false);
});

test.skipIf(spawnSync("script", ["--version"]).status !== 0)(
  "a terminal gets a progress line, which is cleared",
  () => {
    const command = `"$NODE" "$SPLITQ" ${GENERATE.join(" ")} --rate 10 --count 7`;
    const env = { ...process.env, NODE: process.execPath, SPLITQ: COMMAND };
    const { stdout } = spawnSync("script", ["-qec", command, "/dev/null"], { encoding: "utf8", env });
    expect(stdout).toMatch(/sent \d, received \d, lost 0/);
    expect(stdout).toContain("\r\x1b[Kframes");
  },
);

test.each([
  [["generate"], "required option '--wire <spec>'"],
  [[...GENERATE, "--source-port", "70000"], "--source-port: must be a whole number from 0 to 65535"],
  [["generate", "--wire", "capture:-"], "a capture needs --count or --duration"],
  [[...GENERATE, "--html", "same", "--baseline", "./same", "--update"], "is given for two purposes"],
  [[...THROUGHPUT, "--ipv6", "--sizes", "64"], "--sizes: must be a whole number from 84"],
  [[...THROUGHPUT, "--baseline", "no-such-file.json"], "add --update to write it"],
])("%j is wrong usage", async (args, problem) => {
  expect(await runSplitq(args)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(problem) });
});

test("the manual's program prints what it says", () => {
  const [, code] = /^```js\n(.*?)^```$/ms.exec(readFileSync(new URL("../../docs/traffic.md", import.meta.url), "utf8"));
  const cwd = fileURLToPath(new URL("../..", import.meta.url));
  const { stdout } = spawnSync(process.execPath, ["--input-type=module"], { input: code, cwd, encoding: "utf8" });
  expect(stdout.trim().split("\n")).toEqual([...code.matchAll(/; \/\/ (.*)/g)].map(([, printed]) => printed));
});
