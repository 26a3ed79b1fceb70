import type { CapturedFrame, OutputFile } from "../capture/index.js";
import type { PacketHeaders, RxMetadata } from "../driver/packets/metadata.js";
import type { ReplayDrop } from "./tally.js";

type Verdicts = PacketHeaders & Pick<RxMetadata, "rssHash">;

/** A dropped frame has no Rx descriptor to tell anything. */
const UNKNOWN: Verdicts = {
  l3: null,
  l4: null,
  fragment: false,
  ipChecksum: "none",
  l4Checksum: "none",
  rssHash: null,
};

/** Writes JSON Lines: one line for each frame of the capture. */
export class TraceWriter {
  readonly #file: OutputFile;
  #frames = 0;

  constructor(file: OutputFile) {
    this.#file = file;
  }

  writeReceived(frame: CapturedFrame, metadata: RxMetadata, queue: number, segments: number): void {
    this.#write(frame, metadata, queue, segments, null);
  }

  writeDropped(frame: CapturedFrame, reason: ReplayDrop): void {
    this.#write(frame, UNKNOWN, null, 0, reason);
  }

  #write(
    { capturedLength, wireLength, linkType }: CapturedFrame,
    { l3, l4, fragment, ipChecksum, l4Checksum, rssHash }: Verdicts,
    queue: number | null,
    segments: number,
    dropped: ReplayDrop | null,
  ): void {
    const line = JSON.stringify({
      frame: ++this.#frames,
      caplen: capturedLength,
      wirelen: wireLength,
      linktype: linkType,
      l3,
      l4,
      fragment,
      ipChecksum,
      l4Checksum,
      rssHash,
      queue,
      segments,
      dropped,
    });
    this.#file.pending.append(Buffer.from(`${line}\n`));
  }
}
