import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { scratchFolder } from "../support.js";

/** A user's project in which this build is installed, with any other of our packages that it names. */
export function userProject(...packages: string[]) {
  const pathOf = scratchFolder();
  const write = (name: string, content: string | Uint8Array) => {
    mkdirSync(dirname(pathOf(name)), { recursive: true });
    writeFileSync(pathOf(name), content);
    return pathOf(name);
  };
  write("package.json", '{ "type": "module" }');
  mkdirSync(pathOf("node_modules"));
  symlinkSync(resolve(), pathOf("node_modules/splitq"));
  for (const name of packages) symlinkSync(resolve("node_modules", name), pathOf(`node_modules/${name}`));
  return { pathOf, write };
}

/** A module with a case of one packet for each of `runs`, which are the texts of functions. */
export function casesOf(runs: Record<string, string>, preamble = "let kept = 0;") {
  const cases = Object.entries(runs).map(
    ([name, run]) => `{ name: ${JSON.stringify(name)}, setUp: () => ({ packets: 1, verify() {}, run: ${run} }) },`,
  );
  return [preamble, "export default [", ...cases, "];"].join("\n");
}
