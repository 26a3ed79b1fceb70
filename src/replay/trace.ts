import type { View } from "../abi/layout.js";
import { type CaptureBatch, CaptureRecord } from "../abi/records/capture.js";
import { ReplayOutcome, type ReplayState } from "../abi/records/capture-replay.js";
import { Drop } from "../abi/records/outcomes.js";
import type { Output } from "../capture/files/output-file.js";
import { decodeMetadata, type PacketHeaders, type RxMetadata } from "../driver/packets/metadata.js";
import type { Nic } from "../nic/nic.js";
import { nameOfDrop } from "./tally.js";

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

/** The names need no escaping, and `JSON.stringify` would take most of the replay's time. */
function quoted(name: string | null): string {
  return name === null ? "null" : `"${name}"`;
}

function verdictsText({ l3, l4, fragment, ipChecksum, l4Checksum, rssHash }: Verdicts): string {
  const layers = `"l3":${quoted(l3)},"l4":${quoted(l4)},"fragment":${fragment}`;
  return `${layers},"ipChecksum":"${ipChecksum}","l4Checksum":"${l4Checksum}","rssHash":${rssHash}`;
}

/** Writes JSON Lines: one line for each frame of the capture. */
export class TraceWriter {
  readonly #file: Output;
  #frames = 0;

  constructor(file: Output) {
    this.#file = file;
  }

  /** For the frames of a batch that have been through the card. */
  write(nic: Nic, batch: View<typeof CaptureBatch>, state: View<typeof ReplayState>): void {
    const { engine, driver } = nic.parts;
    const { ordered, outcomes } = state;
    const { records } = batch;
    const { view } = engine;
    const field = (address: number): number => view.getUint32(address, true);
    const [ofRecord, ofOutcome] = [CaptureRecord.offsets, ReplayOutcome.offsets];
    let text = "";
    for (let index = 0; index < ordered; index++) {
      const record = records + index * CaptureRecord.bytes;
      const outcome = outcomes + index * ReplayOutcome.bytes;
      const drop = field(outcome + ofOutcome.drop);
      text += `{"frame":${++this.#frames},"caplen":${field(record + ofRecord.capturedLength)}`;
      text += `,"wirelen":${field(record + ofRecord.wireLength)},"linktype":${field(record + ofRecord.linkType)},`;
      if (drop === Drop.NONE) {
        text += verdictsText(decodeMetadata(ReplayOutcome.at(engine, outcome).completion, driver.lcore.packetTypes));
        text += `,"queue":${field(outcome + ofOutcome.queue)},"segments":${field(outcome + ofOutcome.segments)},"dropped":null}\n`;
      } else {
        text += `${verdictsText(UNKNOWN)},"queue":null,"segments":0,"dropped":"${nameOfDrop(drop)}"}\n`;
      }
    }
    this.#file.pending.append(Buffer.from(text, "latin1"));
  }
}
