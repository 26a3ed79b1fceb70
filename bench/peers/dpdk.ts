import { execFile } from "node:child_process";
import { mkdir, mkdtemp, readdir, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import * as z from "zod";
import { runForJson, THIS_BUILD } from "../../src/measure/build.js";
import { roundOfWindows } from "../../src/measure/harness.js";
import { WINDOWS } from "../../src/measure/settings.js";
import type { Side } from "./match.js";

const SOURCES = join(THIS_BUILD, "bench/peers");
const BINARIES = join(THIS_BUILD, "build/peers");

type Argument = string | number;

const windowsSchema = z.array(z.number().positive()).length(WINDOWS).nullable();

async function outputOf(program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args)).stdout.trim();
}

async function changedAt(file: string): Promise<number> {
  return (await stat(file).catch(() => undefined))?.mtimeMs ?? 0;
}

/** Where `buildPeers` puts the program that it makes of `NAME.c`. */
export function peerProgram(name: string): string {
  return join(BINARIES, name);
}

/** Compiles each C file of this folder for this processor, unless its program is newer, and returns DPDK's version. */
export async function buildPeers(): Promise<string> {
  const version = await outputOf("pkg-config", "--modversion", "libdpdk").catch((cause: unknown) => {
    throw new Error("DPDK was not found; on Debian: apt install dpdk dpdk-dev pkg-config gcc", { cause });
  });
  const dpdkFlags = (await outputOf("pkg-config", "--cflags", "--libs", "libdpdk")).split(/\s+/);
  await mkdir(BINARIES, { recursive: true });
  const files = (await readdir(SOURCES)).filter((file) => /\.[ch]$/.test(file));
  const newest = Math.max(...(await Promise.all(files.map((file) => changedAt(join(SOURCES, file))))));
  const compile = async (source: string): Promise<void> => {
    const program = peerProgram(source.replace(/\.c$/, ""));
    if ((await changedAt(program)) > newest) return;
    const options = ["-O3", "-D_GNU_SOURCE", "-DALLOW_EXPERIMENTAL_API", join(SOURCES, source), "-o", program];
    // Last, to override the cautious -march among DPDK's flags.
    await outputOf("cc", ...options, ...dpdkFlags, "-lpcap", "-march=native");
  };
  await Promise.all(files.filter((file) => file.endsWith(".c")).map(compile));
  return version;
}

/** A round is the median of the same windows that splitq is timed in. */
function timedProgram(program: string, argumentsIn: (folder: string) => Argument[]): Side {
  return async (timing, signal) => {
    const folder = await mkdtemp(join(tmpdir(), "splitq-peer-"));
    const args = [WINDOWS, timing.timeMs, ...argumentsIn(folder)].map(String);
    try {
      const windows = windowsSchema.parse(await runForJson(peerProgram(program), args, signal));
      return windows ? roundOfWindows(windows, null) : undefined;
    } catch (cause) {
      signal.throwIfAborted();
      throw new Error(`DPDK's ${program} ${args.join(" ")}: ${(cause as Error).message}`, { cause });
    } finally {
      await rm(folder, { recursive: true });
    }
  };
}

/** A routine of `kernels.c`. It gives nothing if the processor lacks the routine. */
export function dpdkRoutine(...args: Argument[]): Side {
  return timedProgram("kernels", () => args);
}

/** A program that joins two ports by a Unix socket, whose path is its last argument. */
export function dpdkPort(program: string, ...args: Argument[]): Side {
  return timedProgram(program, (folder) => [...args, join(folder, "socket")]);
}
