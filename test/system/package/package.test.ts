import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Browser } from "playwright-core";
import { build, createServer, preview } from "vite";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { ISOLATION_HEADERS } from "../../../demo/vite.config.js";
import { README_OUTPUT } from "../../examples/readme.js";
import { launchChromium, openPage } from "../browser/chromium.js";
import { BUNDLERS } from "./bundlers.js";
import { expectTheGateWorks } from "./gate.js";
import { findDeadLinks } from "./links.js";
import { installInto, ROOT, run, runFully, runTool, snapshot } from "./workspace.js";

// An install from git fetches every development dependency, and then builds.
vi.setConfig({ testTimeout: 600_000, hookTimeout: 600_000 });

const scratch = mkdtempSync(join(tmpdir(), "splitq-package-"));
const [source, fromTarball, bare, fromGit, tooled] = ["source", "tarball", "bare", "git", "tooled"].map((name) =>
  join(scratch, name),
);
const capture = join(ROOT, "test/fixtures/segmentation/tcp4-mss1448.out.pcap");
const framesInCapture = 7;
const TOUR = "good,good,good,good 0 pf DeviceError 4 good,good,good,good true";
const NODE_TOUR = `${framesInCapture} frames, ${TOUR}`;
/** They are not development dependencies, which `npm start` installs. This webpack's minifier has broken the package. */
const USERS_TOOLS = ["webpack@5.114.1", "jest@30.5.2", "jest-environment-jsdom@30.5.2"];
const { engines } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
let tarball: string;
let packedFiles: string[];
let gitInstall: Promise<void>;
let started: { stdout: string; stderr: string };

beforeAll(async () => {
  await snapshot(source);
  // It is the slowest step, so it goes on beside the others.
  gitInstall = installInto(fromGit, `git+${pathToFileURL(source)}`);
  gitInstall.catch(() => {});
  started = await runFully(source, "npm", ["start"], { npm_config_prefer_offline: "true" });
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

test("npm start on a fresh clone replays a capture, and warns of nothing", () => {
  expect(started.stdout).toMatch(/frames/i);
  expect(started.stdout + started.stderr).not.toMatch(/warn|EBADENGINE|deprecated/i);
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
  test("holds the build, its public types, the manual and the examples, and no sources", () => {
    expect(packedFiles).toEqual(
      expect.arrayContaining(["dist/engine/binary.generated.js", "docs/api.md", "examples/tso.js"]),
    );
    const types = ["capture/", "", "linux/", "measure/", "traffic/"].map((folder) => `dist/${folder}index.d.ts`);
    const others = packedFiles.filter((file) => !/^(dist\/.*\.js$|docs\/|examples\/)/.test(file));
    expect(others.toSorted()).toEqual(["LICENSE", "README.md", ...types, "package.json"]);
  });

  test("has no dead link", () => {
    const read = (file) => readFileSync(join(bare, "node_modules/splitq", file), "utf8");
    expect(findDeadLinks(packedFiles, read)).toEqual([]);
  });

  test("would show a dead link of any kind", () => {
    const pages = {
      "README.md":
        "[a](docs/a.md#the-x-option) [b](docs/b.md) [c](docs/) ![d](d.png) [e](#e) [f](https://example.org/f)",
      "docs/a.md": `# The \`x\` option!
## The x option
| [g](../README.md#g) | [h](#the-x-option-1) |
| --- | --- |
| [i][i] | \`[j](j)\` <img src="k.png"> |

[i]: ../src/i.ts`,
    };
    const dead = findDeadLinks(Object.keys(pages), (file) => pages[file]).map((line) => line.split(": ")[1]);
    expect(dead).toEqual(["docs/b.md", "d.png", "#e", "../README.md#g", "../src/i.ts", "k.png"]);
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
    expect(
      ["koffi", "assemblyscript", "typescript", "binaryen", "chart.js"].filter((name) => isInstalled(bare, name)),
    ).toEqual([]);
    await expectItWorks(bare);
  });

  test.each([...engines.node.match(/[\d.]+/g), "24"])("runs them, the tour and serve on Node %s", async (version) => {
    const folder = (await runTool(ROOT, "tsx", "scripts/find-node.ts", version)).trim();
    await expectItWorks(fromTarball, folder);
    expect(await run(fromTarball, "node", ["run-node-tour.js", capture], folder)).toBe(`${NODE_TOUR}\n`);
    const args = ["node_modules/.bin/splitq", "serve", "--socket", "nic.sock"];
    const server = spawn(join(folder, "node"), args, { cwd: fromTarball, stdio: ["ignore", "pipe", "inherit"] });
    server.stdout.once("data", () => server.kill("SIGTERM"));
    expect(await once(server, "exit")).toEqual([0, null]);
  });

  test("gates the manual's case, with the same counts on Node 24", async () => {
    await expectTheGateWorks(bare, (await runTool(ROOT, "tsx", "scripts/find-node.ts", "24")).trim());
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

describe("under a user's tools", () => {
  beforeAll(() => installInto(tooled, tarball, ...USERS_TOOLS, "--ignore-scripts"));

  describe.each(Object.entries(BUNDLERS))("minified by %s", (_, bundle) => {
    test("the README's example runs", async () => {
      expect(await run(tooled, "node", [await bundle(tooled, "example.js", "web")])).toBe(README_OUTPUT);
    });

    test("the tour runs, with a capture", async () => {
      const file = await bundle(tooled, "run-node-tour.js", "node");
      expect(await run(tooled, "node", [file, capture])).toBe(`${NODE_TOUR}\n`);
    });
  });

  test("esbuild's bundle of the README's example is 450 kB at most", async () => {
    expect(statSync(await BUNDLERS.esbuild(tooled, "example.js", "web")).size).toBeLessThanOrEqual(450_000);
  });

  test.each(["node", "jsdom"])("the tour passes under jest in its %s environment, and jest ends", async (name) => {
    const config = { testEnvironment: name, testMatch: ["**/*.jest.js"], transform: {}, testTimeout: 60_000 };
    writeFileSync(join(tooled, "jest.config.json"), JSON.stringify(config));
    const variables = { NODE_OPTIONS: "--experimental-vm-modules", CAPTURE: capture, EXPECTED: NODE_TOUR };
    const { stderr } = await runFully(tooled, "node_modules/.bin/jest", ["--no-cache"], variables);
    expect(stderr).toMatch(/Tests: +2 passed/);
    expect(stderr).not.toContain("did not exit");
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
    const entries = { splitq: "index", "splitq-bench": "measure/index", "splitq-linux": "linux/index" };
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
