import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { CHECKED_MODULE } from "./scripts/compile-wasm.js";

export default defineConfig({
  test: {
    // Generous, because a time-out here only catches a hang: speed is judged by the benchmarks.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: "100%",
    projects: [
      {
        extends: true,
        test: {
          name: "unit",
          // The sources run on the data path's checked build. What starts `dist` runs the release.
          globalSetup: "test/system/fuzz/checked-build.ts",
          alias: [{ find: /^.*\/binary\.generated\.js$/, replacement: fileURLToPath(CHECKED_MODULE) }],
          include: ["test/**/*.test.ts"],
          exclude: ["test/system/{vm,network,package,browser}/**"],
        },
      },
      { extends: true, test: { name: "vm", include: ["test/system/vm/**/*.test.ts"], fileParallelism: false } },
      {
        extends: true,
        test: { name: "network", include: ["test/system/network/**/*.test.ts"], fileParallelism: false },
      },
      { extends: true, test: { name: "package", include: ["test/system/package/**/*.test.ts"] } },
      { extends: true, test: { name: "browser", include: ["test/system/browser/**/*.test.ts"] } },
    ],
  },
});
