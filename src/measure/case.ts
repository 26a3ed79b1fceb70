import { messageOf } from "../engine/errors.js";
import { ensure } from "../engine/validation.js";

/** A prepared piece of work that can be done again and again. */
export interface Workload {
  /** How many packets one call of `run` handles. */
  readonly packets: number;
  /** How many bytes those packets hold, where a bit rate means something. */
  readonly bytes?: number;
  /** Does the work once. If it returns a promise, that is awaited before the next call. */
  run(): void | Promise<void>;
  /** Called after the last run. Throws unless the runs did their work, so that none can be skipped or optimised away. */
  verify(): void | Promise<void>;
  /** Frees what `setUp` made. It is called last, also after a failure. */
  close?(): void | Promise<void>;
}

/** A piece of work to count or to time. */
export interface BenchCase {
  /** What the case is known by in results and baselines. Slashes group cases, as in "router/64". */
  readonly name: string;
  /** Called afresh for each round, outside the counting and the timing. */
  setUp(): Workload | Promise<Workload>;
}

/** Names the case once, even where its two sides are set up one inside the other. */
export function failureIn(name: string, cause: unknown): Error {
  const message = messageOf(cause);
  return new Error(message.startsWith(`${name}: `) ? message : `${name}: ${message}`, { cause });
}

/** By hand and not by a schema, whose copy of a case would lose its `this`. */
export function checkCases(cases: unknown, what: string): readonly BenchCase[] {
  ensure(Array.isArray(cases), `${what} must be an array of cases, such as [{ name, setUp }]`, TypeError);
  ensure(cases.length > 0, "there is no case to measure", Error);
  const names = new Set<string>();
  for (const [index, entry] of cases.entries()) {
    const { name, setUp } = (entry ?? {}) as Partial<BenchCase>;
    ensure(typeof name === "string", `the case at index ${index} has no name`, TypeError);
    ensure(typeof setUp === "function", `the case "${name}" has no setUp function`, TypeError);
    ensure(!names.has(name), `two cases are named "${name}"`, Error);
    names.add(name);
  }
  return cases;
}

export function checkWorkload(workload: Workload): Workload {
  for (const method of ["run", "verify"] as const) {
    const problem = `setUp must return { packets, run, verify }, but there is no ${method} function`;
    ensure(typeof workload?.[method] === "function", problem, TypeError);
  }
  const { packets } = workload;
  ensure(packets > 0 && packets < Number.POSITIVE_INFINITY, `packets must be above 0, not ${packets}`, RangeError);
  return workload;
}

/** Sets the case up, lets `use` run it, verifies the output and closes it. A failure names the case. */
export async function withWorkload<T>(benchCase: BenchCase, use: (workload: Workload) => Promise<T>): Promise<T> {
  let workload: Workload | undefined;
  try {
    workload = await benchCase.setUp();
    const outcome = await use(checkWorkload(workload));
    await workload.verify();
    return outcome;
  } catch (cause) {
    throw failureIn(benchCase.name, cause);
  } finally {
    await workload?.close?.();
  }
}
