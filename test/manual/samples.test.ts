import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { marked } from "marked";
import { expect, onTestFinished, test } from "vitest";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

function projectWithSplitq() {
  const folder = mkdtempSync(join(tmpdir(), "splitq-manual-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(ROOT, join(folder, "node_modules/splitq"), "junction");
  return folder;
}

/** A `js` block names its file in its first line, and a `console` block runs one and shows what it prints. */
test("the tutorial's programs print what it says, and rewrite with true checksums", async ({ signal }) => {
  const folder = projectWithSplitq();
  const run = async (...args) => (await promisify(execFile)(process.execPath, args, { cwd: folder, signal })).stdout;
  const [written, ran] = [[], []];
  for (const { type, lang, text } of marked.lexer(readFileSync(join(ROOT, "docs/tutorial.md"), "utf8"))) {
    if (type !== "code") continue;
    const [first, ...rest] = text.split("\n");
    if (lang === "js") {
      written.push(first.replace("// ", ""));
      writeFileSync(join(folder, written.at(-1)), text);
    } else if (lang === "console") {
      ran.push(first.replace("$ node ", ""));
      expect((await run(ran.at(-1))).trimEnd()).toBe(rest.join("\n"));
    }
  }
  expect(ran).toContain("filter.mjs");
  expect(ran).toEqual(written);

  await run(join(ROOT, "dist/cli/main.js"), "replay", "out.pcap", "--trace", "trace.jsonl");
  const trace = readFileSync(join(folder, "trace.jsonl"), "utf8").trimEnd().split("\n");
  expect(trace.map((line) => JSON.parse(line).l4Checksum)).toEqual(Array(2000).fill("good"));
});
