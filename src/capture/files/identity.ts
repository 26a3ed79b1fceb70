/** Tells whether two names lead to one file, so that no output overwrites an input. */
import { type BigIntStats, fstatSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { STANDARD_STREAM } from "./input-file.js";

/** Undefined for a terminal or /dev/null, which may be used any number of times. */
export function identityOf(stats: BigIntStats): string | undefined {
  return stats.isCharacterDevice() ? undefined : `${stats.dev}:${stats.ino}`;
}

/** The same for every name of one file, whether it exists yet or not. */
export function identityOfOutput(path: string): string | undefined {
  if (path === STANDARD_STREAM) return identityOf(fstatSync(process.stdout.fd, { bigint: true }));
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats ? identityOf(stats) : join(realpathSync(dirname(path)), basename(path));
}
