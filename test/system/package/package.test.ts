import { appendFileSync, existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Browser } from "playwright-core";
import { build, createServer, preview } from "vite";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { ISOLATION_HEADERS } from "../../../demo/vite.config.js";
import { README_OUTPUT } from "../../examples/readme.js";
import { launchChromium, openPage } from "../browser/chromium.js";
import { expectTheGateWorks } from "./gate.js";
import { installInto, ROOT, run, runTool, snapshot } from "./workspace.js";

// An install from git fetches every development dependency, and then builds.
vi.setConfig({ testTimeout: 600_000, hookTimeout: 600_000 });

const scratch = mkdtempSync(join(tmpdir(), "splitq-package-"));
const [source, fromTarball, bare, fromGit] = ["source", "tarball", "bare", "git"].map((name) => join(scratch, name));
const capture = join(ROOT, "test/fixtures/segmentation/tcp4-mss1448.out.pcap");
const framesInCapture = 7;
let tarball: string;
let packedFiles: string[];
let gitInstall: Promise<void>;

beforeAll(async () => {
  await snapshot(source);
  // It is the slowest step, so it goes on beside the others.
  gitInstall = installInto(fromGit, `git+${pathToFileURL(source)}`);
  gitInstall.catch(() => {});
  symlinkSync(join(ROOT, "node_modules"), join(source, "node_modules"));
  const packed = await run(source, "npm", ["pack", "--json", "--foreground-scripts=false"]);
  const [{ filename, files }] = Object.values(JSON.parse(packed));
  tarball = join(source, filename);
  packedFiles = files.map(({ path }) => path);
  await installInto(fromTarball, tarball);
  await installInto(bare, tarball, "--omit=optional", "--ignore-scripts");
});

afterAll(async () => {
  await Promise.allSettled([gitInstall]);
  rmSync(scratch, { recursive: true, force: true });
});

async function expectItWorks(project, pathPrefix) {
  expect(await run(project, "node", ["example.js"], pathPrefix)).toBe(README_OUTPUT);
  const args = ["replay", capture, "--workers", "1", "--out", "out.pcap", "--trace", "trace.jsonl"];
  await run(project, "node_modules/.bin/splitq", args, pathPrefix);
  const trace = readFileSync(join(project, "trace.jsonl"), "utf8").trimEnd().split("\n");
  expect(trace.map((line) => JSON.parse(line).dropped)).toEqual(Array(framesInCapture).fill(null));
  expect(readFileSync(join(project, "out.pcap")).length).toBe(readFileSync(capture).length);
}

describe("the tarball", () => {
  test("holds the build and its public types, and no sources", () => {
    expect(packedFiles).toContain("dist/engine/binary.generated.js");
    const types = [
      "dist/capture/index.d.ts",
      "dist/index.d.ts",
      "dist/linux/index.d.ts",
      "dist/measure/index.d.ts",
      "dist/traffic/index.d.ts",
    ];
    const others = packedFiles.filter((file) => !/^dist\/.*\.js$/.test(file));
    expect(others.toSorted()).toEqual(["LICENSE", "README.md", ...types, "package.json"]);
  });

  test("is clean by publint", async () => {
    expect(await runTool(source, "publint", "run", tarball, "--strict")).toContain("All good");
  });

  test("is clean by attw", async () => {
    const { analysis } = JSON.parse(
      await runTool(source, "attw", tarball, "--profile", "esm-only", "--format", "json"),
    );
    expect(analysis.types).toEqual({ kind: "included" });
  });

  test("runs replay and the README's example", () => expectItWorks(fromTarball));

  test("runs them with no compiler, no install script and no koffi", async () => {
    const isInstalled = (project, name) => existsSync(join(project, "node_modules", name));
    expect(isInstalled(fromTarball, "koffi")).toBe(true);
    expect(["koffi", "assemblyscript", "typescript", "binaryen"].filter((name) => isInstalled(bare, name))).toEqual([]);
    await expectItWorks(bare);
  });

  test("runs them on Node 24", async () => {
    const folder = (await runTool(ROOT, "tsx", "scripts/node-24.ts")).trim();
    expect(await run(fromTarball, "node", ["--version"], folder)).toMatch(/^v24\./);
    await expectItWorks(fromTarball, folder);
  });

  test("gates the manual's case, with the same counts on Node 24", async () => {
    await expectTheGateWorks(bare, (await runTool(ROOT, "tsx", "scripts/node-24.ts")).trim());
  });

  const forNode = ["--module", "nodenext", "--typeRoots", join(ROOT, "node_modules/@types"), "--types", "node"];
  test.each([
    ["Node, without the DOM's types", ["node.ts", "--lib", "es2022", ...forNode]],
    ["a bundler, without Node's types", ["core.ts", "--lib", "es2022,dom", "--module", "preserve"]],
  ])("has types that a strict program accepts: for %s", async (_, args) => {
    const strict = [
      "--strict",
      "--noUncheckedIndexedAccess",
      "--exactOptionalPropertyTypes",
      "--skipLibCheck",
      "false",
    ];
    expect(await runTool(bare, "tsc", "--noEmit", "--target", "es2022", ...strict, ...args)).toBe("");
  });
});

describe("under Vite, with no plug-in", () => {
  const config = (headers) => ({ root: bare, configFile: false, logLevel: "warn", server: { port: 0, headers } });
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchChromium();
    return () => browser.close();
  });

  async function outputOf(server) {
    onTestFinished(() => server.close());
    return (await openPage(browser, server.resolvedUrls.local[0])).locator("output").textContent();
  }

  test("the development server's page passes a frame through a worker", async () => {
    const server = await createServer(config(ISOLATION_HEADERS));
    expect(await outputOf(await server.listen())).toBe("received 100 bytes");
  });

  test("so does the built page, which builds with no warning", async () => {
    const warnings = [];
    await build({ ...config(), build: { rolldownOptions: { onwarn: ({ message }) => warnings.push(message) } } });
    expect(warnings).toEqual([]);
    const server = await preview({ ...config(ISOLATION_HEADERS), preview: { port: 0 } });
    expect(await outputOf(server)).toBe("received 100 bytes");
  });
});

describe("the report of the public API", () => {
  const report = (...args) => runTool(source, "tsx", "scripts/api-report.ts", ...args);

  test("is up to date", async () => {
    await expect(report()).resolves.toBeDefined();
  });

  test("fails when any entry point changes, until it is updated", async () => {
    const entries = { splitq: "index", "splitq-bench": "bench/index", "splitq-linux": "linux/index" };
    for (const [name, entry] of Object.entries(entries)) {
      appendFileSync(join(source, `dist/${entry}.d.ts`), `export declare const unnoticed: "in ${name}";\n`);
    }
    const failure = await report().catch((error) => error.message);
    expect(failure).toContain("npm run api:update");
    await report("--update");
    for (const name of Object.keys(entries)) {
      expect(failure).toContain(`unnoticed: "in ${name}"`);
      expect(readFileSync(join(source, `api/${name}.api.md`), "utf8")).toContain(`unnoticed: "in ${name}"`);
    }
  });
});

test("an install from a git URL runs replay and the README's example", async () => {
  await gitInstall;
  await expectItWorks(fromGit);
});
