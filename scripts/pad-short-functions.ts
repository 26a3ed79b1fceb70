/**
 * Keeps webpack 5.114's minifier from breaking the build. It moves a function of one or two statements into its only
 * caller, and may then give a variable of an inner block the name of an argument: `for (let s of s.ports)`. It leaves
 * longer functions whole, and counts empty statements, which cost a bundle nothing.
 */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AnyNode, parse } from "acorn";

const DIST = new URL("../dist/", import.meta.url);
const MOST_INLINED_STATEMENTS = 2;
const PADDING = ";".repeat(MOST_INLINED_STATEMENTS);

function nodesUnder(value: object, found: AnyNode[] = []): AnyNode[] {
  for (const child of Object.values(value)) {
    if (typeof child !== "object" || child === null) continue;
    if ("type" in child) found.push(child);
    nodesUnder(child, found);
  }
  return found;
}

function isAtRisk(node: AnyNode): node is AnyNode & { body: AnyNode } {
  if (!("params" in node) || node.params.length === 0 || node.body.type !== "BlockStatement") return false;
  const statements = node.body.body;
  if (statements.length > MOST_INLINED_STATEMENTS) return false;
  return statements.some((statement) => nodesUnder(statement).some(({ type }) => type === "VariableDeclaration"));
}

for (const name of readdirSync(DIST, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".js"))) {
  const file = new URL(name, DIST);
  const code = readFileSync(file, "utf8");
  const program = parse(code, { ecmaVersion: "latest", sourceType: "module" });
  const starts = nodesUnder(program)
    .filter(isAtRisk)
    .map(({ body }) => body.start + "{".length);
  const pieces = [0, ...starts.sort((a, b) => a - b)].map((start, index) => code.slice(start, starts[index]));
  if (starts.length > 0) writeFileSync(file, pieces.join(PADDING));
}
