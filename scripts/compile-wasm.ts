/** Compiles a target of asconfig.json, and wraps it in a module, so that loading it needs no file system, fetch or bundler plug-in. */
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { constants, deflateRawSync } from "node:zlib";

const { resolve } = createRequire(import.meta.url);
const COMPILER = resolve("assemblyscript/bin/asc.js");
const TRANSFORM = "./scripts/binaryen-options.mjs";
const INLINER = "./scripts/inline-wasm.mjs";

function digestOfSources(): string {
  const sources = readdirSync("assembly", { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join("assembly", name));
  const hash = createHash("sha256");
  for (const file of [...sources.sort(), "asconfig.json", TRANSFORM, INLINER, resolve("assemblyscript/package.json")]) {
    hash.update(file).update(readFileSync(file));
  }
  return hash.digest("hex");
}

/** Runs Node with each list of arguments. Nothing is done if `output` was built from these very sources. */
function compile(output: string, ...steps: readonly (readonly string[])[]): void {
  const stamp = `${output}.sources`;
  const digest = digestOfSources();
  if (existsSync(output) && existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;
  rmSync(stamp, { force: true });
  for (const step of steps) {
    // In a process of its own: under a TypeScript loader the compiler takes five times as long to load.
    const { status } = spawnSync(process.execPath, step, { stdio: "inherit" });
    if (status !== 0) throw new Error(`${output} could not be compiled`);
  }
  writeFileSync(stamp, digest);
}

function packed(wasm: string): string {
  return deflateRawSync(readFileSync(wasm), { level: constants.Z_BEST_COMPRESSION }).toString("base64");
}

export function buildRelease(): void {
  const output = "build/splitq.wasm";
  compile(output, [COMPILER, "--target", "release", "--transform", TRANSFORM], [INLINER, output]);
  const text = `export const WASM_DEFLATED_BASE64: string = "${packed(output)}";\n`;
  writeFileSync("src/engine/binary.generated.ts", text);
}

/** The module that stands in for src/engine/binary.generated.ts in tests and fuzzers. */
export const CHECKED_MODULE = new URL("../build/binary.checked.mjs", import.meta.url);

/** The same sources with their assertions, which trap when they fail. It follows a build of the release. */
export function buildChecked(): void {
  compile("build/splitq.checked.wasm", [COMPILER, "--target", "checked"]);
  writeFileSync(CHECKED_MODULE, `export const WASM_DEFLATED_BASE64 = "${packed("build/splitq.checked.wasm")}";\n`);
}
