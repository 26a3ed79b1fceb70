import { realpath, stat } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import * as z from "zod";
import { codeOf } from "../../engine/errors.js";
import { ensure, integer, signalSchema, validate } from "../../engine/validation.js";
import { isSelected, selectNames } from "../select.js";
import { TIMEOUT_SECONDS, TOLERANCE_PERCENT } from "../settings.js";
import { attribute, type Measured } from "./attribute.js";
import { readBaseline, readReplaceable, writeBaseline } from "./baseline.js";
import type { Baseline } from "./counts.js";
import { judge, versionChanges } from "./judge.js";
import { countInProcess } from "./process.js";
import type { GateResult } from "./result.js";

/** How `gate` counts and judges. */
export interface GateOptions {
  /** The file that holds the accepted counts. */
  readonly baseline: string | URL;
  /**
   * True writes today's counts to the baseline. With "new", only cases that it lacks are written, and only if the others
   * pass. The default is false.
   */
  readonly update?: boolean | "new" | undefined;
  /** Only the cases whose names start with one of these, such as "router" for "router/64". The default is all. */
  readonly only?: readonly string[] | undefined;
  /** A count fails when it has grown by more than this, from 0 to 99. The default is 2. */
  readonly tolerancePercent?: number | undefined;
  /** How long one call of `setUp`, `run`, `verify` or `close` may take, from 1 to 3600. The default is 30. */
  readonly timeoutSeconds?: number | undefined;
  /** Modules to load before the cases, as Node's `--import` does. A loader for TypeScript is one: `["tsx"]`. */
  readonly imports?: readonly string[] | undefined;
  /** Ends the counting: the promise rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

/** By its members, because under jsdom there are two classes named URL. */
export const pathSchema = z
  .custom<string | URL>(
    (value) => (typeof value === "string" ? value !== "" : typeof (value as URL)?.href === "string"),
    {
      error: "must be a path or a file URL",
    },
  )
  .transform((value) => (typeof value === "string" && !value.startsWith("file:") ? value : fileURLToPath(`${value}`)));

const toleranceError = `must be a number from ${TOLERANCE_PERCENT.min} to ${TOLERANCE_PERCENT.max}`;

const optionsSchema = z.strictObject({
  baseline: pathSchema,
  update: z.literal([true, false, "new"]).default(false),
  only: z.array(z.string()).default([]),
  tolerancePercent: z
    .number(toleranceError)
    .min(TOLERANCE_PERCENT.min, toleranceError)
    .max(TOLERANCE_PERCENT.max, toleranceError)
    .default(TOLERANCE_PERCENT.usual),
  timeoutSeconds: integer(TIMEOUT_SECONDS.min, TIMEOUT_SECONDS.max).default(TIMEOUT_SECONDS.usual),
  imports: z.array(z.string()).default([]),
  signal: signalSchema,
});

/** Node loads a module by its real path, and reports it so. */
async function findModule(path: string): Promise<string> {
  const found = await realpath(path).catch((cause: unknown) => {
    throw codeOf(cause) === "ENOENT" ? new Error(`${path}: no such file of cases`, { cause }) : cause;
  });
  ensure((await stat(found)).isFile(), `${path} is not a file: name the module that exports the cases`, Error);
  return found;
}

function checkMeasured({ cases }: Measured): void {
  for (const [name, { instructions, javascript }] of cases) {
    // JSON can hold this key, but the objects that it is read into cannot.
    ensure(name !== "__proto__", 'a case cannot be named "__proto__"', Error);
    const work = (instructions?.total ?? 0) + (javascript?.total ?? 0);
    ensure(work >= 1, `${name}: run() does no work: it executes under one instruction or syntax node a packet`, Error);
  }
}

/**
 * Counts the work of each case in a module, and holds it against a baseline. The module's default export is an array of
 * `BenchCase`. It is loaded in a process of its own, which is why this takes a path and not the cases. Growth gives a
 * result that has not `passed`; a case that throws, hangs or does no work rejects the promise.
 */
export async function gate(cases: string | URL, options: GateOptions): Promise<GateResult> {
  const { baseline: path, update, only, tolerancePercent, ...counting } = validate(optionsSchema, options, "options");
  const casesPath = await findModule(validate(pathSchema, cases, "cases", TypeError));
  const saved = await (update === true && only.length === 0 ? readReplaceable(path) : readBaseline(path));
  ensure(
    saved || update,
    `${path}: there is no such baseline. Make it with an update (--update), and commit it`,
    Error,
  );
  const baseline: Baseline = saved ?? { cases: new Map() };

  const counted = await countInProcess({ ...counting, casesPath, patterns: only });
  selectNames([...counted.names, ...baseline.cases.keys()], only);
  const measured = attribute(counted, casesPath);
  checkMeasured(measured);

  const selected = new Map([...baseline.cases].filter(([name]) => isSelected(name, only)));
  const judged = judge({ ...baseline, cases: selected }, measured, tolerancePercent);
  const failures = judged.filter(({ verdict }) => verdict !== "passed");
  const addsNew = update === "new" && failures.length > 0 && failures.every(({ verdict }) => verdict === "new");
  const updated = update === true || addsNew;
  if (updated) {
    const kept = [...baseline.cases].filter(([name]) => addsNew || !selected.has(name));
    await writeBaseline(path, { ...measured, cases: new Map([...measured.cases, ...kept]) });
  }
  const passed = updated || failures.length === 0;
  return { passed, updated, tolerancePercent, cases: judged, versionChanges: versionChanges(baseline, measured) };
}
