import { Limit } from "../abi/records/limits.js";
import { type CapturedFrame, missingBytes, type PcapWriter } from "../capture/index.js";
import type { QueueModel } from "../driver/config.js";
import type { Burst, TxOffloads } from "../driver/packets/burst.js";
import type { TxQueue } from "../driver/queues/queues.js";
import { createNic, type Nic } from "../nic/nic.js";

export interface SegmentationCounts {
  frames: number;
  /** Frames that became several. */
  segmented: number;
  written: number;
  /** Frames that were left out because they cannot become Ethernet. */
  unconvertible: number;
}

/** Sends captured frames through a Tx ring with segmentation and checksum offload. */
export class Segmentation {
  readonly counts: SegmentationCounts = { frames: 0, segmented: 0, written: 0, unconvertible: 0 };
  readonly #offloads: TxOffloads;
  #nic!: Nic;
  #burst!: Burst;
  #onSent: (frame: Uint8Array) => void = () => {};

  private constructor(mss: number) {
    this.#offloads = { mss, checksum: true };
  }

  static async start(mss: number, queueModel: QueueModel): Promise<Segmentation> {
    const segmentation = new Segmentation(mss);
    const wire = { transmit: (frame: Uint8Array): undefined => void segmentation.#onSent(frame) };
    segmentation.#nic = await createNic({ queueModel, wire });
    segmentation.#burst = segmentation.#nic.createBurst(1);
    return segmentation;
  }

  /** One frame at a time, because nothing on the wire tells which frame a segment came from. */
  run(frame: CapturedFrame, writer: PcapWriter): void {
    const { counts } = this;
    const { ethernet } = frame;
    counts.frames++;
    if (!ethernet) {
      counts.unconvertible++;
      return;
    }
    const before = counts.written;
    this.#onSent = (sent: Uint8Array): void => {
      writer.writeInPlaceOf(frame, sent);
      counts.written++;
    };
    const isWhole = missingBytes(frame) === 0;
    if (isWhole && ethernet.length > 0 && ethernet.length <= Limit.SUPER_FRAME) this.#send(ethernet);
    // What the card cannot send, such as an ICMP frame of 64 KB, is still part of the capture.
    if (counts.written === before) this.#onSent(ethernet);
    if (counts.written > before + 1) counts.segmented++;
  }

  close(): Promise<void> {
    return this.#nic.close();
  }

  #send(frame: Uint8Array): void {
    const { runner } = this.#nic.parts;
    const burst = this.#burst;
    if (!burst.push(frame, this.#offloads)) throw new Error(`the NIC has no buffer for ${frame.length} bytes`);
    do {
      (this.#nic.tx[0] as TxQueue).send(burst);
    } while (runner.poll() > 0 || burst.length > 0);
  }
}
