// A base descriptor has the driver describe the headers. These are the frames whose headers it cannot describe.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { arpFrame, buildFrame, geneveFrame, greFrame, optionsHeader, vxlanFrame } from "../support/frames.js";
import { cut, hex, openNic, roundTrip } from "../support/nic.js";
import { dissect, Extension, offloadedChecksumOffsets, padded, withChecksums } from "../support/reference.js";
import { sampleFrames } from "../system/fuzz/samples.js";

const CHECKSUM = { checksum: true };
const TCP_DATA_OFFSET = 12;

/** Spoils the checksums of the frame that starts at `start`. */
function spoiled(frame: Uint8Array, start = 0) {
  const copy = frame.slice();
  for (const at of offloadedChecksumOffsets(frame.subarray(start))) copy[start + at] ^= 0x55;
  return copy;
}

const longHeaders = (bytes: number) => ({ ip: 6, extensions: [optionsHeader(Extension.destination, bytes)] }) as const;

describe.each([
  ["split", {}],
  ["single", { queueModel: "single" }],
])("%s queues fill in checksums", (_, options) => {
  async function expectRepaired(pairs: [sent: Uint8Array, sound: Uint8Array][]) {
    const nic = await openNic({ ...options, tunnels: true });
    for (const [sent, sound] of pairs) {
      expect(hex(roundTrip(nic, [sent, cut(sent, [200])], CHECKSUM))).toEqual(hex([sound, sound].map(padded)));
    }
  }

  test("whatever TCP's data offset says", async () => {
    const frames = Array.from({ length: 16 }, (_, words) => {
      const frame = buildFrame({ l4: "tcp", payload: 10 });
      frame[dissect(frame).l4 + TCP_DATA_OFFSET] = words << 4;
      return withChecksums(frame);
    });
    await expectRepaired(frames.map((frame) => [spoiled(frame), frame]));
  });

  test("behind IPv6 extension headers of any length", async () => {
    const lengths = Array.from({ length: 80 }, (_, at) => 8 * (at + 1));
    const frames = lengths.flatMap((bytes) =>
      (["tcp", "udp", "sctp"] as const).map((l4) => buildFrame({ ...longHeaders(bytes), l4, payload: 40 })),
    );
    await expectRepaired(frames.map((frame) => [spoiled(frame), frame]));
  });

  test("of a tunnel that carries neither TCP nor UDP", async () => {
    const inners = [arpFrame(), buildFrame({ ip: 6, l4: "icmp" })];
    const frames = inners.flatMap((inner) => [vxlanFrame(inner), geneveFrame(inner, { ip: 6 }), greFrame(inner)]);
    await expectRepaired(frames.map((frame) => [spoiled(frame), frame]));
  });

  test("inside a tunnel with long outer headers", async () => {
    const inner = buildFrame({ l4: "tcp", payload: 40 });
    const frames = Array.from({ length: 80 }, (_, at) => vxlanFrame(inner, longHeaders(8 * (at + 1))));
    await expectRepaired(frames.map((frame) => [spoiled(frame, frame.length - inner.length), frame]));
  });
});

test.each([false, true])("both queue models fill in a damaged frame alike (tunnels: %s)", async (tunnels) => {
  const [split, single] = [await openNic({ tunnels }), await openNic({ tunnels, queueModel: "single" })];
  const inner = buildFrame({ ip: 6, l4: "tcp" });
  const frames = fc.constantFrom(...sampleFrames(), vxlanFrame(inner), greFrame(inner));
  const damage = fc.array(fc.tuple(fc.integer({ min: 12, max: 110 }), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const property = fc.property(frames, damage, (sound, changes) => {
    const frame = sound.slice();
    for (const [at, value] of changes) frame[at] = value;
    expect(hex(roundTrip(single, [frame], CHECKSUM))).toEqual(hex(roundTrip(split, [frame], CHECKSUM)));
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
