import type { Command } from "commander";
import { generate } from "../traffic/generator.js";
import { parseTrafficOptions, type TrafficOptions } from "../traffic/options.js";
import type { TrafficReport } from "../traffic/report.js";
import { UsageError } from "./support/exit.js";
import { LiveLine } from "./support/live-line.js";
import { stopSignal } from "./support/stop.js";
import { loadFrames } from "./traffic/capture-source.js";
import { addSharedFlags, checkAsFlags, number, optionsOf, type SharedFlags } from "./traffic/flags.js";
import { Output, settingsOf } from "./traffic/output.js";
import { presentRun, progressOf } from "./traffic/run-summary.js";
import { withTester } from "./traffic/tester.js";

interface GenerateFlags
  extends SharedFlags,
    Pick<TrafficOptions, "stamp" | "burst" | "poisson" | "seed" | "count" | "duration"> {
  readonly size?: string;
  readonly from?: string;
}

function checkCaptureWire({ wire: [first, second], count, duration, from }: GenerateFlags): void {
  if (second?.kind === "capture") throw new UsageError("--wire: frames cannot come back from a capture");
  if (first?.kind === "capture" && (count ?? duration ?? from) === undefined)
    throw new UsageError("--wire: a capture needs --count or --duration, or it would fill the disk");
}

async function runGenerator(flags: GenerateFlags): Promise<void> {
  const { from, ...settings } = optionsOf(flags);
  checkCaptureWire(flags);
  const signal = stopSignal();
  const options = { ...settings, signal, frames: from === undefined ? undefined : await loadFrames(from, signal) };
  const config = checkAsFlags(() => parseTrafficOptions(options));
  const { burst, poisson, frames, sizes } = config;
  const size = frames ? null : (flags.size?.toLowerCase() ?? `${sizes[0]}`);
  const output = new Output("generate", flags, {
    ...settingsOf(config),
    size,
    givenFrames: frames?.length ?? null,
    burst,
    poisson,
  });
  await output.prepare([], from);
  const line = new LiveLine();
  const onProgress = line.isShown ? (report: TrafficReport): void => line.show(progressOf(report)) : undefined;
  const report = await withTester(flags, (nic) => generate(nic, { ...options, onProgress })).finally(() =>
    line.clear(),
  );
  await output.publish(presentRun(report));
  signal.throwIfAborted();
  if (!report.isComplete) throw new Error(`${flags.wire[0]?.text} took no frame for ${flags.timeout} s`);
}

export function registerGenerate(program: Command): void {
  const command = program
    .command("generate")
    .description("send test frames into a wire, and count and time those that come back")
    .option("--rate <rate>", "such as 1Mpps or 2.5Gbit, which includes the FCS, preamble and gap (default: max)")
    .option("--count <n>", "stop after this many frames", number)
    .option("--duration <seconds>", "stop after this long (default: 10, unless there is a count or a capture)", number)
    .option("--size <bytes>", "with the FCS: 64, 64-1518, 64,64,1518 or imix (default: the least, 64 for IPv4 and UDP)")
    .option("--burst <n>", "send this many frames back to back, and keep the mean rate", number)
    .option("--poisson", "leave random gaps, and keep the mean rate")
    .option("--seed <n>", "for the random gaps (default: 1)", number)
    .option("--from <file>", "send the frames of a capture; - for standard input")
    .option("--no-stamp", "send them unchanged, and track none");
  addSharedFlags(command).action(runGenerator);
}
