import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

/** Where a built rig keeps its Debian root and its guest images. */
export interface Rig {
  readonly root: string;
  readonly images: string;
  /** Programs that run those of the Debian root on the host. */
  readonly tools: string;
}

const KEY_DIGITS = 12;
const STDERR = 2;

const recipe = (name: string): string => join(import.meta.dirname, name);

/** A folder is named after its recipes, so a changed recipe gives a new build. */
function cacheFolder(name: string, recipes: string[]): string {
  const hash = createHash("sha256");
  for (const file of recipes) hash.update(readFileSync(recipe(file)));
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), ".cache");
  return join(cache, "splitq", `${name}-${hash.digest("hex").slice(0, KEY_DIGITS)}`);
}

function debianMirror(): string {
  if (process.env.SPLITQ_DEBIAN_MIRROR) return process.env.SPLITQ_DEBIAN_MIRROR;
  const query = ["indextargets", "--no-release-info", "--format", "$(REPO_URI)", "Identifier: Packages"];
  const sources = existsSync("/etc/apt") ? execFileSync("apt-get", query, { encoding: "utf8" }).split("\n") : [];
  const mirror = sources.find((source) => /\/debian\/?$/.test(source)) ?? sources[0];
  if (!mirror) throw new Error("apt names no Debian mirror; set SPLITQ_DEBIAN_MIRROR to one");
  return mirror;
}

function buildOnce(folder: string, script: string, argument: () => string): void {
  if (existsSync(folder)) return;
  console.error(`Building ${folder}`);
  execFileSync("bash", [recipe("cached.sh"), folder, recipe(script), argument()], {
    stdio: ["ignore", STDERR, STDERR],
  });
}

/** Returns the cached rig, building it first if need be. */
export function buildRig(): Rig {
  if (process.platform !== "linux" || process.arch !== "x64" || process.getuid?.() !== 0) {
    throw new Error("The VM rig needs root on x86-64 Linux, for debootstrap and network namespaces");
  }
  const root = cacheFolder("vm-root", ["build-root.sh"]);
  const images = cacheFolder("vm-images", ["build-root.sh", "build-images.sh", "init.sh"]);
  buildOnce(root, "build-root.sh", debianMirror);
  buildOnce(images, "build-images.sh", () => root);
  return { root, images, tools: join(images, "bin") };
}
