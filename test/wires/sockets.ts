import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** A path in a folder that goes when the test ends. */
export function newSocket(): string {
  const folder = mkdtempSync(join(tmpdir(), "splitq-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, "memif.sock");
}
