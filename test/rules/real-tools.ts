/** Runs ethtool, tc and ip, each time in a network namespace of their own that ends with them. */
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll } from "vitest";

const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;

export function inNamespace(script: string) {
  const asRoot = process.getuid?.() === 0 ? [] : ["--map-root-user"];
  return spawnSync("unshare", [...asRoot, "--net", "sh", "-c", script], { env: { PATH }, encoding: "utf8" });
}

export function canRun(suite: string): boolean {
  const isReady = inNamespace("ethtool --version && tc -V && cc --version && ip link add type veth").status === 0;
  if (!isReady)
    process.stderr.write(`Skipped "${suite}": it needs ethtool, tc, cc and a network namespace with veth\n`);
  return isReady;
}

/** Few kernels have flower, mqprio or a card with flow rules, so a library takes the request in the kernel's place. */
export function spyOn(source: string): (command: string) => string {
  let library = "";
  beforeAll(() => {
    const folder = mkdtempSync(join(tmpdir(), "splitq-spy-"));
    library = join(folder, "spy.so");
    execFileSync("cc", ["-shared", "-fPIC", "-o", library, fileURLToPath(new URL(source, import.meta.url))]);
    return () => rmSync(folder, { recursive: true });
  });
  return (command) => inNamespace(`LD_PRELOAD='${library}' ${command}`).stdout;
}
