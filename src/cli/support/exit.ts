import { CommanderError } from "commander";
import { hasCode, plainMessage } from "../../capture/files/system-errors.js";

/** The last two are what a shell reports for a program ended by SIGINT and by SIGPIPE. */
export const ExitStatus = { done: 0, failed: 1, usage: 2, interrupted: 130, closedPipe: 141 } as const;

/** The command line asks for something impossible. Any other error means that the command failed. */
export class UsageError extends Error {}

/** The user stopped the command before it finished. */
export class Interrupted extends Error {
  constructor() {
    super("interrupted");
  }
}

function isClosedPipe(error: unknown): boolean {
  return hasCode(error, "EPIPE") || (error instanceof Error && isClosedPipe(error.cause));
}

function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return "path" in error ? `${error.path}: ${plainMessage(error)}` : error.message;
}

/** Tells the user what went wrong, without a stack trace, and returns the exit status for it. */
export function reportFailure(error: unknown): number {
  // Commander has already printed its message, or the help that was asked for.
  if (error instanceof CommanderError) return error.exitCode === 0 ? ExitStatus.done : ExitStatus.usage;
  if (isClosedPipe(error)) return ExitStatus.closedPipe;
  process.stderr.write(`splitq: ${describe(error)}\n`);
  if (error instanceof Interrupted) return ExitStatus.interrupted;
  return error instanceof UsageError ? ExitStatus.usage : ExitStatus.failed;
}

export function warn(message: string): void {
  process.stderr.write(`splitq: warning: ${message}\n`);
}
