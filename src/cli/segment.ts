import type { Command } from "commander";
import { Idpf } from "../abi/descriptors.js";
import type { QueueModel } from "../driver/config.js";
import { Segmentation } from "../replay/segmentation.js";
import { CaptureJob } from "./support/capture-job.js";
import { integerIn, queueModelOption } from "./support/options.js";
import { stopSignal } from "./support/stop.js";
import { formatTable } from "./support/table.js";

interface SegmentFlags {
  readonly mss: number;
  readonly out: string;
  readonly queueModel: QueueModel;
}

async function segmentCapture(path: string, { mss, out, queueModel }: SegmentFlags): Promise<void> {
  const job = new CaptureJob(path, { out }, stopSignal());
  const segmentation = await Segmentation.start(mss, queueModel, job.format as number);
  try {
    await job.run(segmentation);
  } finally {
    await segmentation.close();
  }
  const { frames, segmented, written, unconvertible } = segmentation.counts;
  job.summaryStream.write(
    formatTable([
      ["Frames read", frames],
      ["Frames segmented", segmented],
      ...(unconvertible > 0 ? [["Dropped for their link type", unconvertible]] : []),
      ["Frames written", written],
    ]),
  );
}

export function registerSegment(program: Command): void {
  const { MAX_TSO_MSS } = Idpf;
  program
    .command("segment")
    .description("send a capture's TCP and UDP frames through the Tx rings with segmentation and checksum offload")
    .argument("<file>", "a pcap or pcapng capture, compressed or not; - for standard input")
    .requiredOption("--mss <n>", `payload bytes in a segment, 1 to ${MAX_TSO_MSS}`, integerIn(1, MAX_TSO_MSS))
    .requiredOption(
      "--out <file>",
      "write the frames that were sent, as pcap or by the name (.pcapng, .gz); - for standard output",
    )
    .addOption(queueModelOption())
    .action(segmentCapture);
}
