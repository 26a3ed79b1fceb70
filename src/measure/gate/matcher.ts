import { basename, dirname, join, resolve } from "node:path";
import { ensure, validate } from "../../engine/validation.js";
import { gateToText } from "./format.js";
import { type GateOptions, gate, pathSchema } from "./gate.js";

/** The options of `gate`, but that the test runner decides on updates. */
export interface MatchBaselineOptions extends Omit<GateOptions, "baseline" | "update"> {
  /** A path from the test file's folder. The default is `__snapshots__/NAME.json` there, for the module NAME. */
  readonly baseline?: string | URL | undefined;
}

/** What a matcher tells `expect`. */
export interface MatcherOutcome {
  /** Whether the gate has passed. */
  readonly pass: boolean;
  /** The gate's report. */
  message(): string;
}

/** What vitest gives a matcher as `this`. */
interface MatcherState {
  readonly isNot?: boolean;
  readonly testPath?: string;
  /** The mode is "all" under `--update`, "none" in CI, and otherwise "new". Before vitest 4.1 it had only the second name. */
  readonly snapshotState?: { readonly snapshotUpdateState?: string; readonly _updateSnapshot?: string };
}

/**
 * A matcher for vitest: `expect.extend({ toMatchBaseline })`, and then `await expect("./cases.js").toMatchBaseline()`.
 * It runs `gate` on a module, whose path is from the test file's folder. The baseline is kept as a snapshot is: new cases
 * are written unless this is CI, and `vitest --update` accepts all counts.
 */
export async function toMatchBaseline(
  this: unknown,
  cases: string | URL,
  options: MatchBaselineOptions = {},
): Promise<MatcherOutcome> {
  const { isNot, testPath, snapshotState } = (this ?? {}) as MatcherState;
  ensure(!isNot, "toMatchBaseline cannot be used with .not", Error);
  const folder = dirname(testPath ?? "");
  const casesPath = resolve(folder, validate(pathSchema, cases, "the module given to expect()", TypeError));
  const named = options.baseline ?? join("__snapshots__", `${basename(casesPath)}.json`);
  const baseline = resolve(folder, validate(pathSchema, named, "baseline"));
  const mode = snapshotState?.snapshotUpdateState ?? snapshotState?._updateSnapshot;
  const result = await gate(casesPath, { ...options, baseline, update: mode === "new" ? mode : mode === "all" });
  return { pass: result.passed, message: (): string => `the counts do not match ${baseline}\n\n${gateToText(result)}` };
}
