import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { NANOS_PER_MILLI } from "../../../src/engine/units.js";
import { THIS_BUILD } from "../../../src/measure/build.js";
import { IMIX_FRAMES, writeImixCapture } from "../imix-capture.js";
import type { Match, Side } from "../match.js";

let capture: ReturnType<typeof writeImixCapture> | undefined;

/** Times a program from its start to its end. It reads the capture and writes it to its standard output, which is a file. */
function wholeProcess(program: string, argumentsFor: (input: string) => string[]): Side {
  return async (_timing, signal) => {
    capture ??= writeImixCapture();
    const { folder, path } = await capture;
    const output = join(folder, "out.pcap");
    const descriptor = openSync(output, "w");
    try {
      const start = performance.now();
      const child = spawn(program, argumentsFor(path), { stdio: ["ignore", descriptor, "pipe"], signal });
      const [messages, [status]] = await Promise.all([text(child.stderr as Readable), once(child, "close")]);
      const millis = performance.now() - start;
      if (status !== 0) throw new Error(`${program} failed: ${messages}`);
      const { size } = statSync(path);
      if (statSync(output).size !== size) throw new Error(`${program} did not write the whole capture`);
      return { nsPerPacket: (millis * NANOS_PER_MILLI) / IMIX_FRAMES, bytesPerPacket: size / IMIX_FRAMES };
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
      throw error;
    } finally {
      closeSync(descriptor);
      rmSync(output);
    }
  };
}

const COMMAND = join(THIS_BUILD, "dist/cli/main.js");

/** Whole processes, start-up included, on two million IMIX frames. tcpdump only copies them. */
export default [
  {
    name: "replay/imix",
    ours: wholeProcess(process.execPath, (input) => [COMMAND, "replay", input, "--queues", "4", "--out", "-"]),
    peers: { "tcprewrite --fixcsum": wholeProcess("tcprewrite", (input) => ["--fixcsum", "-i", input, "-o", "-"]) },
    limit: wholeProcess("tcpdump", (input) => ["-r", input, "-w", "-"]),
  },
] satisfies Match[];
