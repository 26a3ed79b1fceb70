import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readResult } from "../../src/measure/index.js";
import { htmlReport } from "../../src/measure/report.js";
import { MAX_SAVED_BYTES } from "../../src/report/saved.js";
import { resultOf, scratchFolder } from "./support.js";

const path = scratchFolder()("result.json");
const result = resultOf({ "größe/64": [10, 11] });
const text = JSON.stringify(result, null, 2).replaceAll("\n", "\r\n");

test.each([
  ["UTF-8", Buffer.from(text)],
  ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
  ["UTF-16LE", Buffer.from(text, "utf16le")],
  ["UTF-16LE with a mark", Buffer.from(`\ufeff${text}`, "utf16le")],
  ["UTF-16BE", Buffer.from(text, "utf16le").swap16()],
  ["UTF-16BE with a mark", Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
])("a result saved as %s opens", async (_, bytes) => {
  writeFileSync(path, bytes);
  expect(await readResult(path)).toEqual(result);
});

test.each([
  ["", "it is empty"],
  [text.slice(0, 50), "it is not valid JSON"],
  [
    text.replace('"date"', '// Measured on the old runner.\r\n  "date"'),
    "it is not valid JSON: line 4: JSON does not allow a comment",
  ],
  ["[]", "Invalid input: expected object"],
  ['{"name":"a-package"}', "format"],
  [JSON.stringify({ ...result, version: 2 }), "version: this splitq reads version 1 only"],
  [JSON.stringify(resultOf({ a: [1, -1] })), "cases[0].nsPerPacket[1]"],
  [JSON.stringify({ ...result, cases: [...result.cases, ...result.cases] }), "cases: two cases have the same name"],
])("a wrong file is refused by name and cause (%#)", async (content, cause) => {
  writeFileSync(path, content);
  await expect(readResult(path)).rejects.toThrow(`${path} is not a benchmark result: ${cause}`);
});

test("a file one byte over the limit is refused", async () => {
  writeFileSync(path, Buffer.alloc(MAX_SAVED_BYTES, " ").fill(text, 0, Buffer.byteLength(text)));
  expect(await readResult(path)).toEqual(result);
  truncateSync(path, MAX_SAVED_BYTES + 1);
  await expect(readResult(path)).rejects.toThrow("it is over");
});

test("the report fetches nothing, and a name in it stays text", async () => {
  const html = await htmlReport(resultOf({ '"></script><img src=x>': [10, 11] }));
  expect(html).not.toMatch(/<img|<link|<script [^>]*src|sourceMappingURL/);
  expect(html.match(/<\/script>/g)).toHaveLength(2);
  expect(html).toContain("<td>95.2</td><td>48.8</td><td>10.5</td><td>±4.8%</td>");
});

test("the plotting library is built in, and is not installed with the package", () => {
  expect(JSON.parse(readFileSync("package.json", "utf8")).dependencies).not.toHaveProperty(["chart.js"]);
});
