import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT, run } from "./workspace.js";

/** Follows the manual's first gate in a project that has installed the package. `otherNode` is a folder for PATH. */
export async function expectTheGateWorks(project: string, otherNode: string): Promise<void> {
  const cases = /```js\n(\/\/ cases\.mjs.*?)```/s.exec(readFileSync(join(ROOT, "docs/gate.md"), "utf8"))[1];
  const gate = (flags: string[], pathPrefix?: string) =>
    run(project, "node_modules/.bin/splitq", ["gate", "cases.mjs", "--baseline", "gate.json", ...flags], pathPrefix);
  writeFileSync(join(project, "cases.mjs"), cases);
  await gate(["--update"]);
  expect(await gate([], otherNode)).toMatch(/^count-bytes( +[\d.]+ +=){3} +passed\n.*^Passed/ms);

  writeFileSync(join(project, "cases.mjs"), cases.replace("burst.byteLength(index)", "burst.bytes(index).length"));
  await expect(gate([])).rejects.toThrow(/ countBytes at cases\.mjs:4: .*heap bytes a packet, up from 0\.00/s);
}
