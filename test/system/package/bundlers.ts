/** Production builds of a user's program, as each bundler makes them by default. Each resolves to the file to run. */
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { build as esbuild } from "esbuild";
import { build as vite } from "vite";
import { expect } from "vitest";

type Target = "web" | "node";
type Bundler = (project: string, entry: string, target: Target) => Promise<string>;

export const BUNDLERS = {
  async webpack(project, entry, target) {
    const webpack = promisify(createRequire(join(project, "package.json"))("webpack"));
    const output = { path: join(project, "webpack"), filename: `${entry}.cjs` };
    const stats = await webpack({
      mode: "production",
      context: project,
      entry: `./${entry}`,
      target,
      output,
      performance: false,
    });
    const { errors, warnings } = stats.toJson({ all: false, errors: true, warnings: true });
    expect([...errors, ...warnings].map(({ message }) => message)).toEqual([]);
    return join(output.path, output.filename);
  },

  async esbuild(project, entry, target) {
    const outfile = join(project, "esbuild", entry);
    const platform = target === "web" ? "browser" : "node";
    const entryPoints = [join(project, entry)];
    const { warnings } = await esbuild({ entryPoints, outfile, platform, format: "esm", bundle: true, minify: true });
    expect(warnings).toEqual([]);
    return outfile;
  },

  async vite(project, entry, target) {
    const warnings = [];
    const rolldownOptions = { input: join(project, entry), onwarn: ({ message }) => warnings.push(message) };
    const build = { write: false, minify: true, ssr: target === "node", rolldownOptions };
    const { output } = await vite({
      root: project,
      configFile: false,
      logLevel: "error",
      ssr: { noExternal: true },
      build,
    });
    expect([warnings, output.length]).toEqual([[], 1]);
    const file = join(project, `vite-${entry}`);
    writeFileSync(file, output[0].code);
    return file;
  },
} satisfies Record<string, Bundler>;
