import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { FileError } from "../../../../src/capture/errors.js";
import { decompress } from "../../../../src/capture/files/decompress.js";
import { parseCapture } from "../../../../src/capture/read/parse.js";
import { inChunks, pcapFile, pcapngBlocks } from "../../../capture/builders.js";
import { buildFrame } from "../../../support/frames.js";
import { concat, fromHex } from "../../../support/reference.js";

const ETHERNET_HEADER = 14;
const frame = buildFrame();
const packet = frame.subarray(ETHERNET_HEADER);

function section(bigEndian: boolean): Uint8Array {
  const ng = pcapngBlocks(bigEndian);
  return concat(
    ng.section(),
    ng.interface({ snapLength: 40 }),
    ng.interface({ linkType: 101, resolution: 0x80 | 20, offset: 5 }),
    ng.packet(frame, 0, 1n << 50n),
    ng.block(5, new Uint8Array(12)),
    ng.oldPacket(packet, 1, 12345n),
    ng.simplePacket(frame.subarray(0, 40), frame.length),
  );
}

export const seeds: Uint8Array[] = [
  pcapFile([frame, frame]),
  pcapFile([packet], { bigEndian: true, nanoseconds: true, linkType: 101 }),
  pcapFile([concat([2, 0, 0, 0], packet)], { linkType: 0 }),
  pcapFile([concat(fromHex("0001 0001 0006 0200000000070000 0800"), packet)], { linkType: 113 }),
  pcapFile([concat(fromHex("0800 0000 00000001 0001 00 06 0200000000070000"), packet)], { linkType: 276 }),
  concat(section(false), section(true)),
  pcapFile([concat(fromHex("ff03 0021"), packet), concat(fromHex("31 8201"), frame)], { linkType: 9 }),
  pcapFile([concat(fromHex("0f00 0800"), packet)], { linkType: 104 }),
  pcapFile([concat(fromHex("0000 1400 01000000 0900 0800 01000000 00000000"), frame)], { linkType: 192 }),
  pcapFile([frame], { linkType: 0x2400_0001, modified: true }),
  concat(
    pcapngBlocks().section(),
    pcapngBlocks().interface({ fcsLength: 4 }),
    pcapngBlocks().flaggedPacket(frame, 0x40),
  ),
  gzipSync(section(false)),
];

/** A digest of the frames, and the refusal if there was one. */
async function outcome(bytes: Uint8Array, chunkSize: number): Promise<string> {
  const digest = createHash("sha1");
  try {
    for await (const batch of parseCapture("fuzz", decompress(inChunks(bytes, chunkSize)))) {
      for (const { bytes: contents, isEthernet, ...fields } of batch) {
        assert(Object.values(fields).every(Number.isInteger), "a frame has a field that is not a whole number");
        assert(fields.nanoseconds >= 0 && fields.nanoseconds < 1e9, "a frame's nanoseconds are out of range");
        assert(contents.length <= fields.capturedLength + ETHERNET_HEADER, "a frame has bytes that the file has not");
        digest.update(JSON.stringify([isEthernet, fields])).update(contents);
      }
    }
  } catch (error) {
    if (!(error instanceof FileError)) throw error;
    digest.update(error.message);
  }
  return digest.digest("hex");
}

/** Any bytes give sane frames and at most a `FileError`, and the same ones however the bytes arrive. */
export async function fuzzCapture(bytes: Uint8Array): Promise<void> {
  const whole = await outcome(bytes, bytes.length);
  // zlib keeps back the output of the step that meets damage, so there the frames do depend on the chunks.
  const isCompressed = bytes[0] === 0x1f || bytes[0] === 0x28;
  if (!isCompressed) assert.equal(await outcome(bytes, 29), whole, "the result depends on how the bytes arrive");
}
