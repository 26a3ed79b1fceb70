import { access, constants, stat, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { UsageError } from "./exit.js";

/** Finds out before minutes of measuring that the file of `--html` cannot be written, or would replace an input. */
export async function checkReportPath(path: string, inputs: readonly (string | undefined)[]): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isDirectory()) throw new UsageError(`--html needs a file name, and ${path} is a folder`);
  await access(existing ? path : dirname(path), constants.W_OK);
  for (const input of inputs) {
    if (!existing || input === undefined) continue;
    const { dev, ino } = await stat(input);
    if (dev === existing.dev && ino === existing.ino) throw new UsageError(`--html would overwrite ${input}`);
  }
}

export async function writeReport(path: string, html: string): Promise<void> {
  await writeFile(path, html).catch((error: Error) => {
    // A failed write, unlike a failed open, does not say which file it was.
    throw Object.assign(error, { path });
  });
}
