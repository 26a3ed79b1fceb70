/** Compiles the data path and embeds it in a module, so that loading it needs no file system, fetch or bundler plug-in. */
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { constants, deflateRawSync } from "node:zlib";
import { embedChart } from "./embed-chart.js";
import { generateAssembly } from "./generate-assembly.js";

const { resolve } = createRequire(import.meta.url);

function digestOfSources(): string {
  const sources = readdirSync("assembly", { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".ts"))
    .map((name) => join("assembly", name));
  const hash = createHash("sha256");
  for (const file of [...sources.sort(), "asconfig.json", resolve("assemblyscript/package.json")]) {
    hash.update(file).update(readFileSync(file));
  }
  return hash.digest("hex");
}

/** Builds a target of asconfig.json into `output`, unless it was built from these very sources. */
function compile(target: string, output: string): void {
  const stamp = `${output}.sources`;
  const digest = digestOfSources();
  if (existsSync(output) && existsSync(stamp) && readFileSync(stamp, "utf8") === digest) return;
  rmSync(stamp, { force: true });
  // In a process of its own: under this script's TypeScript loader the compiler takes five times as long to load.
  const compiler = [
    resolve("assemblyscript/bin/asc.js"),
    "--target",
    target,
    "--transform",
    "./scripts/binaryen-options.mjs",
  ];
  if (spawnSync(process.execPath, compiler, { stdio: "inherit" }).status !== 0) process.exit(1);
  writeFileSync(stamp, digest);
}

// Or files whose sources are gone would stay, and be packed.
rmSync("dist", { recursive: true, force: true });
embedChart();
await generateAssembly();
compile("release", "build/splitq.wasm");
const base64 = deflateRawSync(readFileSync("build/splitq.wasm"), { level: constants.Z_BEST_COMPRESSION }).toString(
  "base64",
);
writeFileSync("src/engine/binary.generated.ts", `export const WASM_DEFLATED_BASE64: string = "${base64}";\n`);
