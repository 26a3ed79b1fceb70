import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { readmeExample } from "../../examples/readme.js";

export const ROOT = fileURLToPath(new URL("../../..", import.meta.url));

/** `npm run` passes its settings and the project's tools down, and a user has neither. */
const USER_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|VITEST|NODE_ENV$|NODE_PATH$)/.test(name)),
  ),
  PATH: process.env.PATH?.split(":")
    .filter((folder) => !folder.includes("node_modules/.bin"))
    .join(":"),
};

/** A program that waits for a lost packet is ended, so that it does not outlive its test. */
const HANG_MILLIS = 120_000;

/** Resolves to all that the command printed, and rejects with it if the command fails. */
export async function runFully(
  cwd: string,
  command: string,
  args: readonly string[],
  variables: NodeJS.ProcessEnv = {},
) {
  const timeout = command === "node" ? HANG_MILLIS : 0;
  try {
    return await promisify(execFile)(command, args, { cwd, env: { ...USER_ENV, ...variables }, timeout });
  } catch (error) {
    const { message, stdout } = error as Error & { stdout: string };
    throw new Error(`${message}\n${stdout}`);
  }
}

function pathWith(folder: string | undefined): NodeJS.ProcessEnv {
  return folder ? { PATH: `${folder}:${USER_ENV.PATH}` } : {};
}

/** Resolves to its standard output. */
export async function run(cwd: string, command: string, args: readonly string[], pathPrefix?: string): Promise<string> {
  return (await runFully(cwd, command, args, pathWith(pathPrefix))).stdout;
}

export function runTool(cwd: string, tool: string, ...args: string[]): Promise<string> {
  return run(cwd, join(ROOT, "node_modules/.bin", tool), args);
}

/** A repository of the project as it is now, with what is not committed yet and with nothing built. */
export async function snapshot(folder: string): Promise<void> {
  const listing = await run(ROOT, "git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"]);
  for (const file of listing.split("\0")) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  }
  const settings = ["user.name=test", "user.email=test@example.invalid", "commit.gpgSign=false"];
  for (const args of [["init"], ["add", "."], ["commit", "--message", "Snapshot"]]) {
    await run(folder, "git", [...settings.flatMap((setting) => ["-c", setting]), ...args]);
  }
}

/** A new project that holds the README's example, and has installed the package. */
export async function installInto(folder: string, ...installArgs: string[]): Promise<void> {
  mkdirSync(folder);
  cpSync(join(ROOT, "test/system/package/consumer"), folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }));
  writeFileSync(join(folder, "example.js"), readmeExample());
  await run(folder, "npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", ...installArgs]);
}
