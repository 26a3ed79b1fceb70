import { getSystemErrorMap } from "node:util";
import { codeOf, isError } from "../../engine/errors.js";
import { FileError } from "../errors.js";

/** Node words a system error as "ENOSPC: no space left on device, write". This is the middle of that. */
export function plainMessage(error: unknown): string {
  if (!isError(error)) return String(error);
  return getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? error.message;
}

export function failureOf(name: string, cause: unknown): FileError {
  return new FileError(name, plainMessage(cause), cause);
}

export function hasCode(error: unknown, code: string): boolean {
  return codeOf(error) === code;
}
