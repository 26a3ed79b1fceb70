/** Generates the sources that are not kept in the repository, the compiled data path among them. */
import { rmSync } from "node:fs";
import { buildRelease } from "./compile-wasm.js";
import { embedChart } from "./embed-chart.js";
import { generateAssembly } from "./generate-assembly.js";

// Or files whose sources are gone would stay, and be packed.
rmSync("dist", { recursive: true, force: true });
embedChart();
await generateAssembly();
buildRelease();
