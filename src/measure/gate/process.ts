/** Runs the counting process, and turns each way in which it can go wrong into an error that names the case. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { extname } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath, pathToFileURL } from "node:url";
import { after } from "../../engine/timers.js";
import { MILLIS_PER_SECOND } from "../../engine/units.js";
import {
  CHANNEL,
  type CountRequest,
  type Message,
  type RawCounts,
  type RawScript,
  UNSETTLED_AWAIT,
} from "../counter/protocol.js";

const COUNTER = fileURLToPath(new URL(`../counter/main${extname(import.meta.url)}`, import.meta.url));

const V8_FLAGS = [
  // The optimising compilers remove some allocations, depending on when they happen to run.
  "--max-opt=0",
  // These make V8 allocate for itself at moments that vary.
  "--no-lazy-feedback-allocation",
  "--no-flush-bytecode",
  "--no-incremental-marking",
  "--hash-seed=1",
  "--sampling-heap-profiler-suppress-randomness",
];

/** The flags of this process that decide how modules load, and so are passed on. */
const LOADER_FLAG = /^(--import|--require|-r|--loader|--experimental-loader|--conditions|-C)(=|$)/;
const TYPES_FLAG = /^--(no-)?experimental-(strip|transform)-types$/;
const TYPESCRIPT = /\.[cm]?tsx?$/;

export interface Counting {
  readonly casesPath: string;
  readonly patterns: readonly string[];
  readonly imports: readonly string[];
  readonly timeoutSeconds: number;
  readonly signal?: AbortSignal | undefined;
}

export interface Counted {
  readonly names: readonly string[];
  readonly cases: readonly RawCounts[];
  readonly scripts: readonly RawScript[];
}

function inheritedFlags(): string[] {
  return process.execArgv.flatMap((flag, index): string[] => {
    if (TYPES_FLAG.test(flag)) return [flag];
    if (!LOADER_FLAG.test(flag)) return [];
    return process.execArgv.slice(index, index + (flag.includes("=") ? 1 : 2));
  });
}

/** Where an import of `specifier` in the cases' module leads, if anywhere. */
export function resolveFrom(casesPath: string, specifier: string): string | undefined {
  try {
    return createRequire(casesPath).resolve(specifier);
  } catch {
    return undefined;
  }
}

function loaderFlags({ casesPath, imports }: Counting): string[] {
  const flags = [...inheritedFlags(), ...imports.map((specifier) => `--import=${specifier}`)];
  const hasLoader = imports.length > 0 || /\b(tsx|ts-node)\b/.test(`${flags} ${process.env.NODE_OPTIONS}`);
  const tsx = TYPESCRIPT.test(casesPath) && !hasLoader && resolveFrom(casesPath, "tsx");
  return tsx ? [...flags, `--import=${pathToFileURL(tsx)}`] : flags;
}

function withAdvice(problem: string): string {
  return /^Unknown file extension "\.[cm]?tsx?"/.test(problem)
    ? `${problem}. This Node needs a loader for TypeScript: install tsx, and give the gate --import tsx`
    : problem;
}

function earlyEnd(status: number | null, signal: string | null): string {
  return status === UNSETTLED_AWAIT
    ? "hangs: it awaits something that nothing is left to bring about"
    : `ended the process, with ${signal ?? `status ${status}`}`;
}

export async function countInProcess(counting: Counting): Promise<Counted> {
  const { casesPath, patterns, timeoutSeconds, signal } = counting;
  signal?.throwIfAborted();
  const request: CountRequest = { casesUrl: pathToFileURL(casesPath).href, patterns };
  const flags = [...loaderFlags(counting), ...V8_FLAGS, "--enable-source-maps"];
  const child = spawn(process.execPath, [...flags, COUNTER, JSON.stringify(request)], {
    // What the cases print goes to standard error, so that it cannot spoil a report.
    stdio: ["ignore", 2, 2, "pipe"],
    // A coverage tool would reset the counters that the gate reads.
    env: { ...process.env, NODE_V8_COVERAGE: "" },
  });
  const exit = once(child, "exit");
  const stop = (): void => void child.kill("SIGKILL");
  let step = `loading ${casesPath}`;
  let isOverdue = false;
  let failure: Error | undefined;
  const watch = (): (() => void) =>
    after(timeoutSeconds * MILLIS_PER_SECOND, (): void => {
      isOverdue = true;
      stop();
    });
  let unwatch = watch();
  signal?.addEventListener("abort", stop);
  const cases: RawCounts[] = [];
  try {
    for await (const line of createInterface({ input: child.stdio[CHANNEL] as Readable })) {
      // A line may have been cut short by the kill.
      if (child.killed) break;
      const message: Message = JSON.parse(line);
      unwatch();
      unwatch = watch();
      if (message.kind === "step") step = message.step;
      else if (message.kind === "counted") cases.push(message.counts);
      else if (message.kind === "done") return { ...message, cases };
      else failure ??= new Error(`${step} failed: ${withAdvice(message.problem)}`);
    }
    const [status, endedBy] = await exit;
    signal?.throwIfAborted();
    if (failure) throw failure;
    const overdue = `hangs: it has not returned in ${timeoutSeconds} s. If it is only slow, raise the timeout`;
    throw new Error(`${step} ${isOverdue ? overdue : earlyEnd(status, endedBy)}`);
  } finally {
    unwatch();
    signal?.removeEventListener("abort", stop);
    stop();
    await exit;
  }
}
