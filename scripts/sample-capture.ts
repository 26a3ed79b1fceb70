// Writes the capture that `npm start` replays: many flows of mixed traffic, with a few frames that are wrong on purpose.
import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { createCaptureWriter } from "../src/capture/index.js";
import { NANOS_PER_SECOND } from "../src/engine/units.js";
import { arpFrame, buildFrame, type FrameSpec, vxlanFrame } from "../test/support/frames.js";

const FLOWS = 100;
const FRAMES = 200_000;
const START_SECONDS = Date.UTC(2025, 0) / 1000;
const NANOSECONDS_APART = 10_000;

function corrupted(frame: Uint8Array): Uint8Array {
  return frame.map((byte, index) => (index === frame.length - 1 ? ~byte : byte));
}

function framesOfFlow(flow: number): Uint8Array[] {
  const ipv4: FrameSpec = { src: `192.0.2.${flow + 1}`, dst: "198.51.100.1", srcPort: 40_000 + flow, dstPort: 5001 };
  const ipv6: FrameSpec = { ...ipv4, src: `2001:db8::${flow + 1}`, dst: "2001:db8:1::1" };
  return [
    ...[60, 60, 66, 66, 576].map((length) => buildFrame({ ...ipv4, l4: "tcp", length })),
    ...[74, 74, 1514].map((length) => buildFrame({ ...ipv6, l4: "tcp", length })),
    ...[64, 64, 64, 128].map((length) => buildFrame({ ...ipv4, length })),
    ...[64, 90].map((length) => buildFrame({ ...ipv6, length, vlans: [100] })),
    buildFrame({ ...ipv4, l4: "icmp" }),
    vxlanFrame(buildFrame(), ipv4),
  ];
}

const frames = [
  ...Array.from({ length: FLOWS }, (_, flow) => framesOfFlow(flow)).flat(),
  arpFrame(),
  buildFrame({ l4: "sctp" }),
  buildFrame({ fragment: { offset: 0, more: true }, length: 1514 }),
  corrupted(buildFrame({ l4: "tcp" })),
  // As captured on a sending host, before segmentation.
  buildFrame({ l4: "tcp", payload: 20_000 }),
];

const path = process.argv[2] ?? "build/sample.pcap";
mkdirSync(dirname(path), { recursive: true });
const writer = await createCaptureWriter(path);
for (let written = 0; written < FRAMES; await writer.drain()) {
  for (const frame of frames.slice(0, FRAMES - written)) {
    const elapsed = written++ * NANOSECONDS_APART;
    const seconds = START_SECONDS + Math.floor(elapsed / NANOS_PER_SECOND);
    writer.write(frame, { seconds, nanoseconds: elapsed % NANOS_PER_SECOND });
  }
}
await writer.close();
