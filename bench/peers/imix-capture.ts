/** The capture that whole processes are timed on. It lies in memory, so that no disk is measured. */
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createCaptureWriter } from "../../src/capture/index.js";
import { NANOS_PER_MICRO } from "../../src/engine/units.js";
import { buildFrame, type FrameSpec } from "../../test/support/frames.js";

export const IMIX_FRAMES = 2_000_000;

const MEMORY_FOLDER = "/dev/shm";
/** 64, 594 and 1518 bytes in the ratio 7:4:1, without the FCS. */
const LENGTHS = [60, 590, 60, 60, 590, 60, 1514, 60, 590, 60, 60, 590];
/** A prime, so that every flow gets every length. */
const FLOWS = 1021;
const MICROSECONDS_PER_SECOND = 1e6;

/** Of three flows one is UDP, of five one is IPv6, and of seven one has a VLAN tag. IPv6 needs more than 60 bytes. */
function frameAt(index: number): Uint8Array {
  const flow = index % FLOWS;
  const length = LENGTHS[index % LENGTHS.length] as number;
  const isIpv6 = flow % 5 === 0 && length > Math.min(...LENGTHS);
  const addresses: FrameSpec = isIpv6
    ? { src: `2001:db8::${flow.toString(16)}`, dst: "2001:db8:1::1" }
    : { src: `198.18.${flow >> 8}.${flow & 0xff}`, dst: "198.19.0.1" };
  const l4 = flow % 3 === 0 ? "udp" : "tcp";
  return buildFrame({ ...addresses, l4, length, vlans: flow % 7 === 0 ? [100] : [], srcPort: 1024 + flow, seq: index });
}

/** Makes a folder with `imix.pcap` in it, which goes away with the process. */
export async function writeImixCapture(): Promise<{ folder: string; path: string }> {
  const folder = mkdtempSync(join(existsSync(MEMORY_FOLDER) ? MEMORY_FOLDER : tmpdir(), "splitq-imix-"));
  process.once("exit", () => rmSync(folder, { recursive: true }));
  const path = join(folder, "imix.pcap");
  const frames = Array.from({ length: FLOWS * LENGTHS.length }, (_, index) => frameAt(index));
  const writer = await createCaptureWriter(path);
  for (let index = 0; index < IMIX_FRAMES; index++) {
    const seconds = Math.floor(index / MICROSECONDS_PER_SECOND);
    const nanoseconds = (index % MICROSECONDS_PER_SECOND) * NANOS_PER_MICRO;
    if (!writer.write(frames[index % frames.length] as Uint8Array, { seconds, nanoseconds })) await writer.drain();
  }
  await writer.close();
  return { folder, path };
}
