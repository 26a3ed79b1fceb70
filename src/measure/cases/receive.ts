import { FrameRing } from "../../abi/records/bus.js";
import type { Burst } from "../../driver/packets/burst.js";
import type { RxQueue } from "../../driver/queues/queues.js";
import { ensure } from "../../engine/validation.js";
import type { Nic } from "../../nic/nic.js";
import type { NicOptions } from "../../nic/options.js";
import type { Workload } from "../case.js";
import { TCP_HEADERS, tcpFrame, totalBytes } from "./frames.js";
import { BURST, type BuiltInCase, Checklist, flowsFor, IN_FLIGHT, onNic, type StartNic } from "./rig.js";

const MSS = 1448;
/** How many segments arrive to be merged into one packet. */
const TRAIN = 16;

interface Arrivals {
  readonly frames: readonly Uint8Array[];
  /** What the driver should get, if not the frames themselves. */
  readonly packets?: readonly Uint8Array[];
}

/** Puts the frames into the wire's ring once, and returns a function that shows the device its nth batch again. */
function loadWire(nic: Nic, frames: readonly Uint8Array[], batchSize: number): (batch: number) => void {
  const { device, engine } = nic.parts;
  const { record } = device.wire.ingress;
  const ends: number[] = [];
  for (const [index, frame] of frames.entries()) {
    ensure(device.wire.put(frame), "the wire's ring is too small for the frames", Error);
    if ((index + 1) % batchSize === 0) ends.push(record.written);
  }
  const wordOf = (field: keyof typeof FrameRing.offsets): number => (record.address + FrameRing.offsets[field]) >>> 2;
  const [published, read, known] = [wordOf("published"), wordOf("read"), wordOf("knownPublished")];
  return (batch: number): void => {
    const { words } = engine;
    if (batch === 0) words[read] = words[known] = 0;
    words[published] = ends[batch] as number;
  };
}

/** Receives a burst for each of the first `queues` at a time, and frees it. No JavaScript runs for a single packet. */
export function receive(nic: Nic, { frames, packets = frames }: Arrivals, queues: number = nic.rx.length): Workload {
  const batches = frames.length / (queues * BURST);
  const offer = loadWire(nic, frames, queues * BURST);
  const burst = nic.createBurst(BURST);
  let laps = 0;

  const lap = (consume: (burst: Burst) => void): void => {
    for (let batch = 0; batch < batches; batch++) {
      offer(batch);
      nic.poll();
      for (let queue = 0; queue < queues; queue++) {
        (nic.rx[queue] as RxQueue).receive(burst);
        consume(burst);
      }
    }
    laps++;
  };
  const free = (): void => burst.free();

  const verify = (): void => {
    const checklist = new Checklist(packets);
    lap(() => checklist.strikeOff(burst));
    ensure(checklist.isDone && nic.counters().rx.packets === laps * packets.length, "packets went missing", Error);
  };
  return { packets: frames.length, bytes: totalBytes(frames), run: () => lap(free), verify };
}

/** Each train is one flow's segments in order, and its last asks to be pushed, which ends the merging. */
function trainsOfSegments(): Arrivals {
  const segment = (_: unknown, index: number): Uint8Array => {
    const place = index % TRAIN;
    return tcpFrame({
      length: TCP_HEADERS + MSS,
      flow: (index - place) / TRAIN,
      sequence: place * MSS,
      push: place === TRAIN - 1,
    });
  };
  const merged = (_: unknown, flow: number): Uint8Array =>
    tcpFrame({ length: TCP_HEADERS + TRAIN * MSS, flow, push: true });
  return {
    frames: Array.from({ length: IN_FLIGHT }, segment),
    packets: Array.from({ length: IN_FLIGHT / TRAIN }, merged),
  };
}

export function receiveCases(start: StartNic): BuiltInCase[] {
  const receiving = (name: string, arrivals: () => Arrivals, options?: NicOptions): BuiltInCase =>
    onNic(
      name,
      () => start({ wire: "discard", ...options }),
      (nic) => receive(nic, arrivals()),
    );
  const flows =
    (bytes: number, queues: number = 1) =>
    (): Arrivals => ({
      frames: flowsFor(queues, bytes),
    });
  return [
    ...[64, 1500].map((bytes) => receiving(`rx/${bytes}`, flows(bytes))),
    receiving("rx/64-16-queues", flows(64, 16), { queues: 16 }),
    receiving("refill/own", flows(64, 4), { queues: 4 }),
    receiving("refill/shared", flows(64, 4), { queues: 4, rxQueuesPerBufferQueue: 4 }),
    receiving(`rsc/${MSS}`, trainsOfSegments, { coalescing: true }),
  ];
}
