/**
 * Prints the folder of the Node whose version is given, such as 24 or 20.19.3, to put in front of PATH: the one in
 * SPLITQ_NODE_24 or SPLITQ_NODE_20_19_3, or else conda-forge's build.
 */
import { execFileSync, spawnSync } from "node:child_process";
import { homedir } from "node:os";
import { join, resolve } from "node:path";

const [version = "24"] = process.argv.slice(2);
const variable = `SPLITQ_NODE_${version.replaceAll(".", "_")}`;

function holdsNode(folder: string): boolean {
  const { status, stdout } = spawnSync(join(folder, "node"), ["--version"], { encoding: "utf8" });
  return status === 0 && `${stdout.trim()}.`.startsWith(`v${version}.`);
}

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

/** Installs once, outside the project. */
function installFromCondaForge(): string {
  const prefix = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "splitq", `nodejs-${version}`);
  const folder = join(prefix, "bin");
  if (holdsNode(folder)) return folder;
  if (spawnSync("micromamba", ["--version"]).error) {
    fail(
      `Node ${version} is needed: install micromamba, or set ${variable} to a folder that holds its \`node\` program.`,
    );
  }
  const source = ["--override-channels", "--channel", "conda-forge", `nodejs=${version}`];
  execFileSync("micromamba", ["create", "--yes", "--quiet", "--prefix", prefix, ...source], {
    stdio: ["ignore", process.stderr, "inherit"],
  });
  return folder;
}

const folder = resolve(process.env[variable] || installFromCondaForge());
// A missing binary would otherwise go unnoticed: PATH would simply lead to the usual Node.
if (!holdsNode(folder)) fail(`${folder} holds no \`node\` program of version ${version}.`);
console.log(folder);
