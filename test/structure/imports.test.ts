import { readFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { posix } from "node:path";
import { describe, expect, test } from "vitest";
import { findCycles, importsOf, reachable, readGraph, readSources } from "./import-graph.js";

/** From the top down. A part imports only from itself and from the rows below its own. */
const LAYERS = {
  src: [
    ["cli"],
    ["measure"],
    ["replay", "traffic"],
    ["linux", "capture", "report"],
    ["index.ts"],
    ["migration"],
    ["nic"],
    ["wires", "diagnostics"],
    ["driver", "device"],
    ["rules", "saved-state"],
    ["engine"],
    ["abi"],
  ],
  assembly: [
    ["index.ts"],
    ["capture", "traffic"],
    ["driver", "device"],
    ["wires"],
    ["abi", "packet", "ring", "clock.ts"],
    ["generated"],
  ],
};

const MOST_FILES_IN_A_FOLDER = 20;

const partOf = (file) => file.split("/")[1];

function importsAgainstTheLayers(graph, root) {
  const rowOf = (file) =>
    file.startsWith(`${root}/`) ? LAYERS[root].findIndex((row) => row.includes(partOf(file))) : -1;
  return [...graph].flatMap(([file, targets]) => {
    if (rowOf(file) < 0) return `${file} is in no layer`;
    return targets
      .filter((target) => target.endsWith(".ts") && partOf(target) !== partOf(file) && rowOf(target) <= rowOf(file))
      .map((target) => `${file} -> ${target}`);
  });
}

function chainsTo(graph, entries, isWanted) {
  expect(entries).not.toEqual([]);
  expect([...graph.keys()]).toEqual(expect.arrayContaining(entries));
  return [...reachable(graph, entries)].filter(([target]) => isWanted(target)).map(([, chain]) => chain);
}

describe.each(["src", "assembly"])("%s", (root) => {
  const graph = readGraph(root);

  test("imports run one way between folders", () => {
    expect(importsAgainstTheLayers(graph, root)).toEqual([]);
  });

  test("no folder is a grab-bag", () => {
    const folders = [...graph.keys()].map((file) => posix.dirname(file));
    const isCrowded = (folder) => folders.filter((other) => other === folder).length > MOST_FILES_IN_A_FOLDER;
    expect([...new Set(folders)].filter(isCrowded)).toEqual([]);
  });

  test("the manual's table has the same layers", () => {
    const manual = readFileSync(new URL("../../docs/architecture.md", import.meta.url), "utf8");
    const rows = manual.split(`| \`${root}/\` | Job |\n| --- | --- |\n`)[1].split("\n\n")[0].split("\n");
    const named = rows.map((row) => row.split("|")[1].match(/[\w.-]+/g));
    expect(named).toEqual(LAYERS[root].filter((row) => !row.includes("generated")));
  });

  test("no file imports itself by way of others", () => {
    expect(findCycles(graph)).toEqual([]);
  });

  test.each([
    ["driver", "device"],
    ["device", "driver"],
  ])("the %s never reaches the %s", (from, to) => {
    const entries = [...graph.keys()].filter((file) => partOf(file) === from);
    expect(chainsTo(graph, entries, (target) => target.startsWith(`${root}/${to}/`))).toEqual([]);
  });
});

test("the entry points for browsers reach no module of Node's", () => {
  expect(chainsTo(readGraph("src"), ["src/index.ts", "src/traffic/index.ts"], isBuiltin)).toEqual([]);
});

test("only src/linux loads koffi", () => {
  // By the text, so that `require` counts too.
  const users = [...readSources("src")].filter(([, source]) => /(from |\()"koffi"/.test(source));
  expect(users.map(([file]) => file).filter((file) => partOf(file) !== "linux")).toEqual([]);
});

describe("the checks themselves", () => {
  test("see every kind of import", () => {
    const source = `import "./a.js"; import type { B } from "../b"; export * from "c"; await import("node:fs"); // import "d"`;
    expect(importsOf("src/x/y.ts", source)).toEqual(["src/x/a.ts", "src/b.ts", "c", "node:fs"]);
  });

  test("find a cycle, an upward import, a sideways one and a stray folder", () => {
    const graph = new Map([
      ["src/driver/a.ts", ["src/abi/b.ts", "src/device/c.ts"]],
      ["src/abi/b.ts", ["src/driver/a.ts"]],
      ["src/stray/d.ts", []],
    ]);
    expect(findCycles(graph)).toEqual(["src/driver/a.ts -> src/abi/b.ts -> src/driver/a.ts"]);
    expect(importsAgainstTheLayers(graph, "src")).toEqual([
      "src/driver/a.ts -> src/device/c.ts",
      "src/abi/b.ts -> src/driver/a.ts",
      "src/stray/d.ts is in no layer",
    ]);
  });
});
