import { execFile } from "node:child_process";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import * as z from "zod";
import { runForJson, THIS_BUILD } from "../../src/measure/build.js";
import type { TimedRound } from "../../src/measure/harness.js";
import { type Timing, WINDOWS } from "../../src/measure/settings.js";
import { median } from "../../src/report/statistics.js";

const PROGRAMS = ["rings", "kernels"] as const;
const BINARIES = join(THIS_BUILD, "build/peers");

/** A program in this folder, and its arguments after the timing. */
export type PeerCommand = readonly [(typeof PROGRAMS)[number], ...(string | number)[]];

const windowsSchema = z.array(z.number().positive()).length(WINDOWS).nullable();

async function outputOf(program: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(program, args)).stdout.trim();
}

/** Compiles the peers for this processor, and returns DPDK's version. */
export async function buildPeers(): Promise<string> {
  const version = await outputOf("pkg-config", "--modversion", "libdpdk").catch((cause: unknown) => {
    throw new Error("DPDK was not found; on Debian: apt install dpdk libdpdk-dev pkg-config gcc", { cause });
  });
  const dpdkFlags = (await outputOf("pkg-config", "--cflags", "--libs", "libdpdk")).split(/\s+/);
  await mkdir(BINARIES, { recursive: true });
  const compile = (name: string): Promise<string> => {
    const files = [join(THIS_BUILD, `bench/peers/${name}.c`), "-o", join(BINARIES, name)];
    // Last, to override the cautious -march among DPDK's flags.
    return outputOf("cc", "-O3", "-D_GNU_SOURCE", "-DALLOW_EXPERIMENTAL_API", ...files, ...dpdkFlags, "-march=native");
  };
  await Promise.all(PROGRAMS.map(compile));
  return version;
}

/** One round, as the median of the same windows that splitq is timed in. Nothing if the processor lacks the routine. */
export async function timePeer(
  command: PeerCommand,
  timing: Timing,
  signal: AbortSignal,
): Promise<TimedRound | undefined> {
  const [program, ...rest] = command;
  const folder = await mkdtemp(join(tmpdir(), "splitq-peer-"));
  try {
    const args = [WINDOWS, timing.timeMs, ...rest, ...(program === "rings" ? [join(folder, "socket")] : [])];
    const windows = windowsSchema.parse(await runForJson(join(BINARIES, program), args.map(String), signal));
    return windows ? { nsPerPacket: median(windows), bytesPerPacket: null } : undefined;
  } catch (cause) {
    signal.throwIfAborted();
    throw new Error(`DPDK's ${command.join(" ")}: ${(cause as Error).message}`, { cause });
  } finally {
    await rm(folder, { recursive: true });
  }
}
