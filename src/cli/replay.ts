import type { Command } from "commander";
import { Limit } from "../abi/records/limits.js";
import type { Output } from "../capture/files/output-file.js";
import { DriverLimit } from "../driver/config.js";
import { DeviceError } from "../engine/errors.js";
import { MILLIS_PER_SECOND } from "../engine/units.js";
import { Replay, type ReplayOptions } from "../replay/replay.js";
import { TraceWriter } from "../replay/trace.js";
import { RuleError } from "../rules/text/words.js";
import { formatSummary, summarize } from "./replay-summary.js";
import { CaptureJob } from "./support/capture-job.js";
import { UsageError } from "./support/exit.js";
import { integerIn, queueModelOption, repeated } from "./support/options.js";
import { stopSignal } from "./support/stop.js";

interface ReplayFlags extends Omit<ReplayOptions, "rules"> {
  readonly rule?: string[];
  readonly out?: string;
  readonly trace?: string;
  readonly json?: boolean;
  readonly loop: number;
}

const MAX_COUNT = Number.MAX_SAFE_INTEGER;

/** The other options have been checked by now, so whatever the device refuses is a rule. */
function blameRules(error: unknown): never {
  throw error instanceof RuleError || error instanceof DeviceError ? new UsageError(`--rule: ${error.message}`) : error;
}

async function replayCapture(
  path: string,
  { out, trace, json, loop, rule = [], ...options }: ReplayFlags,
): Promise<void> {
  const job = new CaptureJob(path, { out, trace }, stopSignal());
  const replay = await Replay.start({ ...options, rules: rule }, job.format).catch(blameRules);
  let start: number | undefined;
  let isComplete = false;
  const begin = (traceFile: Output | undefined): void => {
    replay.trace = traceFile && new TraceWriter(traceFile);
    start = performance.now();
  };
  try {
    await job.run(replay, { loops: loop, begin });
    isComplete = true;
  } finally {
    if (start !== undefined) {
      const summary = summarize(replay.counts(), (performance.now() - start) / MILLIS_PER_SECOND, isComplete);
      job.summaryStream.write(json ? `${JSON.stringify(summary)}\n` : formatSummary(summary));
    }
    await replay.close();
  }
}

export function registerReplay(program: Command): void {
  const { QUEUES, MIN_MTU, MAX_MTU } = DriverLimit;
  program
    .command("replay")
    .description("receive a capture's frames through the Rx rings and send them on through the Tx rings")
    .argument("<file>", "a pcap or pcapng capture, compressed or not; - for standard input")
    .option(
      "--out <file>",
      "write the frames that were sent, as pcap or by the name (.pcapng, .gz); - for standard output",
    )
    .option("--trace <file>", "write a line of JSON for each frame; - for standard output")
    .option("--json", "print the summary as JSON")
    .option("--loop <n>", "replay the capture n times", integerIn(1, MAX_COUNT), 1)
    .option("--queues <n>", `queue pairs, 1 to ${QUEUES}`, integerIn(1, QUEUES), 1)
    .addOption(queueModelOption())
    .option("--workers <n>", `threads that run the device, 0 to ${Limit.WORKERS}`, integerIn(0, Limit.WORKERS), 0)
    .option("--mtu <n>", "longer TCP frames are segmented, and others dropped", integerIn(MIN_MTU, MAX_MTU), MAX_MTU)
    .option("--rule <rule>", "steer or drop frames, in the words of ethtool -N or tc flower; repeatable", repeated)
    .option("--migrate-every <n>", "move the NIC into a new engine after every n frames", integerIn(1, MAX_COUNT))
    .action(replayCapture);
}
