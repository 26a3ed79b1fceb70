/** A file cannot be read or written. The message names the file and the cause. */
export class FileError extends Error {
  /** @internal */
  constructor(name: string, problem: string, cause?: unknown) {
    super(`${name}: ${problem}`, { cause });
  }
}

/** The bytes are not a capture that can be read. The reader adds which file, and where in it. */
export class FormatError extends Error {}

/** A capture that began well goes wrong. */
export class DamageError extends FormatError {}
