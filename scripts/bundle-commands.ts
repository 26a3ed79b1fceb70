/**
 * Joins the modules of `replay` and `segment` in dist/ into a few files. Node takes a fifth of a second to load them one
 * by one, in which time the rings would have moved half a million frames.
 */
import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { build, type Plugin } from "esbuild";

/** Inlined, because zod alone is eighty modules. */
const BUILT_IN = ["zod", "fflate"];

/** main.js must see the same error classes and the same stop signal as the commands. */
const shareWithMain: Plugin = {
  name: "share-with-main",
  setup(bundler): void {
    bundler.onResolve({ filter: /^\.\/(support\/)?(exit|stop)\.js$/ }, ({ path, resolveDir }) =>
      /[\\/]cli([\\/]support)?$/.test(resolveDir) ? { path: `./support/${basename(path)}`, external: true } : undefined,
    );
  },
};

const licences = BUILT_IN.map((name) => `${name}:\n\n${readFileSync(`node_modules/${name}/LICENSE`, "utf8")}`);

await build({
  entryPoints: ["dist/cli/replay.js", "dist/cli/segment.js"],
  outdir: "dist/cli",
  allowOverwrite: true,
  chunkNames: "bundled-[name]-[hash]",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  external: ["commander", "cli-progress"],
  plugins: [shareWithMain],
  banner: { js: `/*! This file may hold code of the following packages.\n\n${licences.join("\n")}*/` },
  logLevel: "warning",
});
