import type { Command } from "commander";
import { parseTrafficOptions } from "../traffic/options.js";
import type { TrafficReport } from "../traffic/report.js";
import {
  findThroughput,
  parseThroughputOptions,
  type ThroughputOptions,
  type ThroughputReport,
} from "../traffic/throughput.js";
import { UsageError } from "./support/exit.js";
import { LiveLine } from "./support/live-line.js";
import { stopSignal } from "./support/stop.js";
import { sizeName } from "./traffic/baseline.js";
import { addSharedFlags, checkAsFlags, number, optionsOf, type SharedFlags, share } from "./traffic/flags.js";
import { Output, settingsOf } from "./traffic/output.js";
import { presentSearch, progressOf } from "./traffic/search-summary.js";
import { withTester } from "./traffic/tester.js";

interface ThroughputFlags extends SharedFlags, Pick<ThroughputOptions, "sizes" | "trialSeconds" | "resolution"> {
  readonly loss?: number;
}

function sizeList(text: string): (number | "imix")[] {
  return text.split(",").map((size) => (size.toLowerCase() === "imix" ? "imix" : number(size)));
}

async function runSearch(flags: ThroughputFlags): Promise<void> {
  const { loss, sizes, trialSeconds, resolution, ...stream } = optionsOf(flags);
  if (flags.wire.some(({ kind }) => kind === "capture"))
    throw new UsageError("--wire: frames cannot come back from a capture");
  const signal = stopSignal();
  const options = { ...stream, sizes, trialSeconds, resolution, lossRatio: loss || undefined, signal };
  const config = checkAsFlags(() => parseThroughputOptions(options));
  const output = new Output("throughput", flags, { ...settingsOf(parseTrafficOptions(stream)), loss: loss ?? 0 });
  await output.prepare(config.sizes.map(sizeName));
  const line = new LiveLine();
  let known: ThroughputReport | undefined;
  const onProgress = (report: ThroughputReport, trial: TrafficReport): void => {
    known = report;
    line.show(progressOf(report, trial));
  };
  try {
    known = await withTester(flags, (nic) => findThroughput(nic, { ...options, onProgress }));
  } finally {
    line.clear();
    // Minutes of measuring are worth showing, also if a link then fails.
    if (known) await output.publish(presentSearch(known));
  }
  signal.throwIfAborted();
}

export function registerThroughput(program: Command): void {
  const command = program
    .command("throughput")
    .description("find the highest rate that a device forwards without loss, as RFC 2544 does")
    .option("--sizes <list>", "with the FCS, or imix (default: 64,128,256,512,1024,1280,1518)", sizeList)
    .option("--trial-seconds <seconds>", "how long each trial sends (default: 2)", number)
    .option("--loss <share>", "also find the highest rate that loses no more than this, such as 0.1%", share)
    .option("--resolution <share>", "how close the search comes (default: 1%)", share)
    .option("--rate <rate>", "the highest rate to try, such as a link's 10Gbit (default: max)");
  addSharedFlags(command).action(runSearch);
}
