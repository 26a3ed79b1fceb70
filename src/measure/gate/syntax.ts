/** Weighs V8's counts of blocks by the syntax nodes in them, so that comments, layout and names do not count. */
import type { Profiler } from "node:inspector";
import { type AnyNode, type Options, parse } from "acorn";

/** A piece of code that V8 runs as one function: a function, a class's field initialisers, or a module's top level. */
export interface Unit {
  readonly name: string;
  readonly node: AnyNode;
  /** Where its name is, if it has one. */
  readonly start: number;
}

const ANONYMOUS = "(anonymous)";
const FUNCTIONS = new Set(["FunctionDeclaration", "FunctionExpression", "ArrowFunctionExpression"]);
const CLASSES = new Set(["ClassDeclaration", "ClassExpression"]);
/** Braces and semicolons, which do nothing. */
const WEIGHTLESS = new Set(["Program", "BlockStatement", "ExpressionStatement", "EmptyStatement", "ChainExpression"]);
/** V8's names for the functions that set a class's fields. */
const INITIALISER = /^<\w+_initializer>$/;

function isNode(value: unknown): value is AnyNode {
  return typeof (value as Partial<AnyNode> | null)?.type === "string";
}

function childrenOf(node: AnyNode): AnyNode[] {
  return Object.values(node).flat().filter(isNode);
}

function wordOf(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === "Identifier") return node.name;
  if (node?.type === "PrivateIdentifier") return `#${node.name}`;
  if (node?.type === "Literal") return String(node.value);
  return node?.type === "MemberExpression" ? wordOf(node.property) : undefined;
}

/** The node that gives its name to a function among the children of `parent`. */
function namerIn(parent: AnyNode, inherited: AnyNode | undefined): AnyNode | undefined {
  if ("key" in parent) return parent.key;
  if (parent.type === "VariableDeclarator") return parent.id;
  if (parent.type === "AssignmentExpression" || parent.type === "AssignmentPattern") return parent.left;
  // esbuild, and so tsx, wraps functions in this to keep their names.
  return parent.type === "CallExpression" && wordOf(parent.callee) === "__name" ? inherited : undefined;
}

/** In the order of the source, each before those inside it. */
function unitsOf(program: AnyNode): Unit[] {
  const units: Unit[] = [{ name: "(top level)", node: program, start: 0 }];
  const visit = (node: AnyNode, outer: Unit | undefined, namer: AnyNode | undefined): void => {
    let inner = outer;
    if (FUNCTIONS.has(node.type) || CLASSES.has(node.type)) {
      const label = ("id" in node && node.id) || namer;
      const word = wordOf(label);
      const isQualified = outer && (word === undefined || CLASSES.has(outer.node.type));
      const name = `${isQualified ? `${outer.name}.` : ""}${word ?? ANONYMOUS}`;
      inner = { name, node, start: (label ?? node).start };
      units.push(inner);
    }
    for (const child of childrenOf(node)) visit(child, inner, namerIn(node, namer));
  };
  visit(program, undefined, undefined);
  return units;
}

/** What a unit executes when it is called. */
function codeOf(node: AnyNode): AnyNode[] {
  if ("params" in node) return [...node.params.filter(({ type }) => type !== "Identifier"), node.body];
  if (node.type !== "ClassDeclaration" && node.type !== "ClassExpression") return [node];
  return node.body.body.filter((member) => member.type === "PropertyDefinition" && !member.static);
}

function weigh(unit: AnyNode, ranges: readonly Profiler.CoverageRange[]): number {
  // Ranges nest, and the inner ones come later. The first is the whole function.
  const countAt = (offset: number): number =>
    (ranges.findLast(({ startOffset, endOffset }) => startOffset <= offset && offset < endOffset) ?? ranges[0])
      ?.count ?? 0;
  const sum = (nodes: readonly AnyNode[], weightOf: (node: AnyNode) => number): number =>
    nodes.reduce((total, node) => total + weightOf(node), 0);

  /** `scale` corrects V8's count for the head of a loop, which it reports as running once and not once a turn. */
  const visit = (node: AnyNode, scale: (count: number) => number): number => {
    const own = WEIGHTLESS.has(node.type) ? 0 : scale(countAt(node.start));
    if (FUNCTIONS.has(node.type) || CLASSES.has(node.type)) return own;
    const heads = headsOf(node);
    return (
      own +
      sum(childrenOf(node), (child: AnyNode): number => {
        if (!heads.includes(child) || !("body" in node) || !isNode(node.body)) return visit(child, scale);
        const [turns, entries] = [countAt(node.body.start), countAt(child.start)];
        return visit(child, (count) => (count === entries ? turns : Math.min(count, turns)));
      })
    );
  };
  return sum(codeOf(unit), (node) => visit(node, (count) => count));
}

/** The parts of a loop, other than its body, that run on every turn. */
function headsOf(node: AnyNode): unknown[] {
  if (node.type === "ForStatement") return [node.test, node.update];
  if (node.type === "WhileStatement" || node.type === "DoWhileStatement") return [node.test];
  return node.type === "ForOfStatement" || node.type === "ForInStatement" ? [node.left] : [];
}

/** A script that V8 has run. */
export class Syntax {
  readonly #units: readonly Unit[];
  /** The text without its comments and its layout. */
  readonly tokens: string[] = [];

  constructor(source: string) {
    const read = (options: Partial<Options>): AnyNode => {
      this.tokens.length = 0;
      const onToken = ({ start, end }: { start: number; end: number }): number =>
        this.tokens.push(source.slice(start, end));
      return parse(source, { ecmaVersion: "latest", onToken, ...options });
    };
    let program: AnyNode;
    try {
      program = read({ sourceType: "module" });
    } catch {
      program = read({ sourceType: "script", allowReturnOutsideFunction: true });
    }
    this.#units = unitsOf(program);
  }

  /** The innermost unit that holds an offset. */
  unitAt(offset: number, kinds?: ReadonlySet<string>): Unit {
    const holds = ({ node }: Unit): boolean =>
      node.start <= offset && offset < node.end && kinds?.has(node.type) !== false;
    return this.#units.findLast(holds) ?? (this.#units[0] as Unit);
  }

  /** Which unit V8 means, and how many syntax nodes it has executed. */
  workOf({ functionName, ranges }: Profiler.FunctionCoverage): [Unit, number] | undefined {
    const { startOffset = 0, endOffset = 0 } = ranges[0] ?? {};
    // V8 starts a method at its name, and the syntax tree at its parameters. They agree on the end.
    const isMeant = ({ node }: Unit): boolean =>
      FUNCTIONS.has(node.type) && node.end === endOffset && node.start >= startOffset;
    const unit = INITIALISER.test(functionName)
      ? this.unitAt(startOffset, CLASSES)
      : (this.#units.find(isMeant) ?? (startOffset === 0 && functionName === "" ? this.#units[0] : undefined));
    return unit && [unit, weigh(unit.node, ranges)];
  }
}
