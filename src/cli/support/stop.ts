import { failureOf } from "../../capture/files/system-errors.js";
import { Interrupted, reportFailure } from "./exit.js";

const stop = new AbortController();
let isListening = false;

/**
 * Aborts on Ctrl-C or SIGTERM (with `Interrupted` as the reason), and when standard output fails. A command that asks
 * for the signal must watch it: it tidies up, then calls `throwIfAborted()`, or returns if stopping is its normal end.
 * A second Ctrl-C ends the process at once.
 */
export function stopSignal(): AbortSignal {
  if (!isListening) {
    isListening = true;
    for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => stop.abort(new Interrupted()));
  }
  return stop.signal;
}

/** Runs the whole program, and turns every way in which it can fail into one message and an exit status. */
export async function runGuarded(program: () => Promise<unknown>): Promise<void> {
  const reported = new Set<unknown>();
  const fail = (error: unknown): void => {
    if (reported.has(error)) return;
    reported.add(error);
    process.exitCode = reportFailure(error);
  };
  process.stdout.on("error", (cause: Error) => {
    if (stop.signal.aborted) return;
    stop.abort(failureOf("standard output", cause));
    fail(stop.signal.reason);
  });
  // With standard error gone there is nobody to tell, and the work itself can still finish.
  process.stderr.on("error", () => {});
  process.on("uncaughtException", (error: unknown) => {
    fail(error);
    process.exit();
  });
  await program().catch(fail);
}
