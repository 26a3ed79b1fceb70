import { Limit } from "../../abi/records/limits.js";
import { readCapture } from "../../capture/index.js";
import { DriverLimit } from "../../driver/config.js";
import type { RxQueue, TxQueue } from "../../driver/queues/queues.js";
import { ensure } from "../../engine/validation.js";
import type { Workload } from "../case.js";
import { totalBytes } from "./frames.js";
import { BURST, type BuiltInCase, type StartNic } from "./rig.js";

export const REPLAY_CASE = "replay/capture";

/** So that one pass is short beside a round, and any capture fits in memory. */
const MAX_FRAMES = 65_536;
const MAX_BYTES = 64 << 20;
const OVER_MTU = { mtu: DriverLimit.MAX_MTU };

async function loadFrames(path: string): Promise<Uint8Array[]> {
  const frames: Uint8Array[] = [];
  let bytes = 0;
  for await (const { bytes: frame, isEthernet } of readCapture(path)) {
    if (!isEthernet || frame.length > Limit.SUPER_FRAME) continue;
    bytes += frame.length;
    if (frames.length === MAX_FRAMES || bytes > MAX_BYTES) return frames;
    frames.push(frame.slice());
  }
  ensure(frames.length > 0, `${path} holds no frame that can go on an Ethernet wire`, Error);
  return frames;
}

/** What `splitq replay` does, without the files: from memory to the wire, through the Rx rings and out through Tx. */
async function replay(start: StartNic, path: string): Promise<Workload> {
  const frames = await loadFrames(path);
  const nic = await start({ wire: "discard" });
  const { wire } = nic.parts.device;
  const [rx, tx] = [nic.rx[0] as RxQueue, nic.tx[0] as TxQueue];
  const burst = nic.createBurst(BURST);
  let runs = 0;

  const forwardAll = (): void => {
    wire.ingress.publish();
    for (nic.poll(); rx.receive(burst) + burst.length > 0; nic.poll()) tx.send(burst);
  };
  const run = (): void => {
    for (let index = 0; index < frames.length; index++) {
      const frame = frames[index] as Uint8Array;
      while (!wire.put(frame, frame.length > OVER_MTU.mtu ? OVER_MTU : undefined)) forwardAll();
      if ((index + 1) % BURST === 0) forwardAll();
    }
    forwardAll();
    runs++;
  };
  const verify = (): void => {
    const { rx: received, tx: sent, drops } = nic.counters();
    const dropped = Object.values(drops).reduce((total, count) => total + count);
    ensure(received.packets + dropped >= runs * frames.length, "frames went missing", Error);
    ensure(
      sent.packets === received.packets && sent.bytes === received.bytes,
      "not all that was received was sent",
      Error,
    );
  };
  return { packets: frames.length, bytes: totalBytes(frames), run, verify, close: () => nic.close() };
}

export function replayCase(start: StartNic, path: string): BuiltInCase {
  return { name: REPLAY_CASE, setUp: () => replay(start, path), uncounted: "all" };
}
