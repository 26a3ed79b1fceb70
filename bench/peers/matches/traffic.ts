import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import * as z from "zod";
import { Limit } from "../../../src/abi/records/limits.js";
import { runForJson, THIS_BUILD } from "../../../src/measure/build.js";
import { roundOfWindows } from "../../../src/measure/harness.js";
import { WINDOWS } from "../../../src/measure/settings.js";
import { peerProgram } from "../dpdk.js";
import { benchCase, type Match, type Side } from "../match.js";

const [SINK_CORE, GENERATOR_CORE] = [0, 1];
const LOOK_MS = 10;

/** Times a generator, as a command of its own, by what DPDK's memif server gets from it. */
function intoMemif(bytes: number, commandFor: (socket: string) => string[]): Side {
  return async ({ timeMs }, signal) => {
    const folder = await mkdtemp(join(tmpdir(), "splitq-peer-"));
    const socket = join(folder, "socket");
    const args = [WINDOWS, timeMs, bytes, SINK_CORE, socket].map(String);
    const windows = runForJson(peerProgram("memif-sink"), args, signal);
    try {
      // DPDK's client tries to connect only once.
      while (!existsSync(socket)) await Promise.race([windows, setTimeout(LOOK_MS)]);
      const generator = spawn("taskset", ["-c", `${GENERATOR_CORE}`, ...commandFor(socket)], {
        stdio: ["pipe", "ignore", "ignore"],
      });
      const ended = once(generator, "close");
      try {
        return roundOfWindows(z.array(z.number()).parse(await windows), bytes);
      } finally {
        generator.kill("SIGKILL");
        await ended;
      }
    } finally {
      await rm(folder, { recursive: true });
    }
  };
}

function splitq(bytes: number): Side {
  const command = [process.execPath, join(THIS_BUILD, "dist/cli/main.js"), "generate"];
  const size = ["--size", `${bytes + Limit.FCS_BYTES}`];
  return intoMemif(bytes, (socket) => [...command, "--wire", `memif:${socket}`, ...size, "--duration", "300"]);
}

/** Its main thread only sleeps, so it shares the forwarding thread's core. */
function testpmd(bytes: number, zeroCopy: "yes" | "no"): Side {
  const eal = "--no-huge --no-pci --no-shconf --no-telemetry --single-file-segments -m 512".split(" ");
  const forwarding = [
    "--forward-mode=txonly",
    `--txpkts=${bytes}`,
    "--burst=128",
    "--total-num-mbufs=8192",
    "--no-mlockall",
  ];
  return intoMemif(bytes, (socket) => [
    ...["dpdk-testpmd", ...eal, "--lcores", `(0,1)@${GENERATOR_CORE}`],
    ...["--vdev", `net_memif0,role=client,socket-abstract=no,socket=${socket},zero-copy=${zeroCopy}`],
    ...["--", ...forwarding],
  ]);
}

/** The generator beside testpmd's, and beside the round trip that neither stamps nor checks, of which it may cost twice. */
export default [64, 1500].flatMap((bytes): Match[] => [
  {
    name: `generate-memif/${bytes}`,
    ours: splitq(bytes),
    peers: { "testpmd txonly": testpmd(bytes, "no"), "testpmd txonly, zero-copy": testpmd(bytes, "yes") },
  },
  { name: `generate/${bytes}`, peers: { "splitq's plain round trip": benchCase(`round-trip/${bytes}`) } },
]);
