import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

/** Reports need only Chart.js's browser bundle, a thirtieth of its package, so that is built in and the rest is not installed. */
export function embedChart(): void {
  // The package does not export the bundle, which lies beside its main file.
  const folder = dirname(createRequire(import.meta.url).resolve("chart.js"));
  const bundle = readFileSync(join(folder, "chart.umd.min.js"), "utf8").replace(/^\/\/# sourceMappingURL=.*$/m, "");
  const source = `/*!\n${readFileSync(join(folder, "../LICENSE.md"), "utf8")}*/\n${bundle}`;
  writeFileSync("src/report/chart.generated.ts", `export const CHART_JS: string = ${JSON.stringify(source)};\n`);
}
