import type { View } from "../abi/layout.js";
import { SegmentationState, SegmentationStop } from "../abi/records/capture-replay.js";
import { Limit } from "../abi/records/limits.js";
import { Scanner } from "../capture/read/scanner.js";
import { Recorder } from "../capture/write/recorder.js";
import type { QueueModel } from "../driver/config.js";
import { ensure } from "../engine/validation.js";
import { createNic, type Nic } from "../nic/nic.js";
import { type BatchRunner, unattendedWire } from "./batch-runner.js";

export interface SegmentationCounts {
  frames: number;
  /** Frames that became several. */
  segmented: number;
  written: number;
  /** Frames that were left out because they cannot become Ethernet. */
  unconvertible: number;
}

/** Sends captured frames through a Tx ring with segmentation and checksum offload. */
export class Segmentation implements BatchRunner {
  readonly scanner: Scanner;
  readonly recorder: Recorder;
  readonly #nic: Nic;
  readonly #state: View<typeof SegmentationState>;

  private constructor(nic: Nic, mss: number, format: number) {
    const { engine, driver, device } = nic.parts;
    const [sender] = driver.lcore.senders;
    this.#nic = nic;
    this.scanner = new Scanner(engine);
    this.recorder = new Recorder(engine, format);
    this.#state = Object.assign(SegmentationState.at(engine, engine.allocate(SegmentationState.bytes)), {
      batch: this.scanner.batch.address,
      output: this.recorder.record.address,
      lcore: driver.lcore.address,
      sender,
      burst: nic.createBurst(Limit.BURST).recordFor(driver.lcore),
      worker: device.workerFor(0).address,
      egress: device.wire.egress[0]?.record.address,
      mss,
    });
    // WebAssembly polls the device from here on, and this poll gives it the configuration.
    nic.poll();
  }

  /** `format` is one of FileFormat. */
  static async start(mss: number, queueModel: QueueModel, format: number): Promise<Segmentation> {
    return new Segmentation(await createNic({ queueModel, wire: unattendedWire() }), mss, format);
  }

  get counts(): SegmentationCounts {
    const { frames, segmented, written, unconvertible } = this.#state;
    return { frames, segmented, written, unconvertible };
  }

  /** An abort leaves the rest of the batch out. */
  async run(signal: AbortSignal): Promise<void> {
    Object.assign(this.#state, { pushed: 0, finished: 0 });
    while (!signal.aborted) {
      const stop = this.#nic.parts.engine.exports.segmentCapturedFrames(this.#state.address);
      if (stop === SegmentationStop.BATCH_DONE) return;
      ensure(stop !== SegmentationStop.STALLED, "the NIC has stopped moving packets", Error);
      await this.recorder.flush();
    }
  }

  close(): Promise<void> {
    return this.#nic.close();
  }
}
