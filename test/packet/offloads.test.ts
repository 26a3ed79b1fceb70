import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { buildFrame, ethernetFrame } from "../support/frames.js";
import { cut, hex, openNic, roundTrip } from "../support/nic.js";
import {
  dissect,
  internetChecksum,
  offloadedChecksumOffsets,
  padded,
  rssHashOf,
  verifyChecksums,
} from "../support/reference.js";
import { anyFrame } from "./arbitraries.js";

const runs = { seed: 1, numRuns: 400 };

describe.each([
  ["split", {}],
  ["split, header split", { headerSplit: true }],
  ["single, flex", { queueModel: "single" }],
  ["single, base", { queueModel: "single", rxDescriptors: "base" }],
  ["queue-scheduled", { txScheduling: "queue" }],
])("%s", (_, options) => {
  test("hash and checksum verdicts equal a plain implementation's, for sound and damaged frames", async () => {
    const nic = await openNic({ ...options, queues: 4 });
    const property = fc.property(anyFrame, fc.option(fc.nat()), (frame, damage) => {
      const { payload, end, version, l3 } = dissect(frame);
      if (damage !== null && damage % 2 && version === 4) frame[l3 + 8] ^= 1;
      else if (damage !== null && end > payload + 12) frame[payload + 12 + (damage % (end - payload - 12))] ^= 0x10;
      const [got, ...rest] = roundTrip(nic, [frame]);
      expect([hex([got]), rest]).toEqual([hex([padded(frame)]), []]);
      expect({ ip: got.ipChecksum, l4: got.l4Checksum }).toEqual(verifyChecksums(frame));
      expect([got.rssHash, got.queue]).toEqual([rssHashOf(frame), rssHashOf(frame) % 4]);
    });
    fc.assert(property, runs);
  });

  test("checksums are filled in whatever the fields held and however the frame is scattered", async () => {
    const nic = await openNic(options);
    const sizes = fc.array(fc.integer({ min: 7, max: 3000 }), { minLength: 1, maxLength: 4 });
    const property = fc.property(anyFrame, sizes, fc.nat(255), (frame, pieces, junk) => {
      const blank = frame.slice();
      for (const at of offloadedChecksumOffsets(frame)) blank[at] = junk;
      expect(hex(roundTrip(nic, [cut(blank, pieces)], { checksum: true }))).toEqual(hex([padded(frame)]));
    });
    fc.assert(property, runs);
  });
});

test("the raw checksum covers the frame from byte 14 on, padding included", async () => {
  const nic = await openNic({ rawChecksum: true });
  const property = fc.property(anyFrame, (frame) => {
    expect(roundTrip(nic, [frame])[0].rawChecksum).toBe(internetChecksum(padded(frame).subarray(14)));
  });
  fc.assert(property, runs);
  expect(roundTrip(await openNic(), [buildFrame()])[0].rawChecksum).toBeNull();
});

test.each([
  [4, ["0.0.0.0", "192.0.2.1", "192.0.2.2", "10.255.0.1"]],
  [6, ["::", "2001:db8::1", "2001:db8::2", "fe80:1::1"]],
])("within a burst, a hash is right whichever IPv%i address differs from the frame before", async (ip, hosts) => {
  const nic = await openNic();
  const host = fc.constantFrom(...hosts);
  const property = fc.property(fc.array(fc.tuple(host, host), { maxLength: 20 }), (pairs) => {
    const frames = pairs.map(([src, dst]) => buildFrame({ ip, src, dst, length: 80 }));
    expect(roundTrip(nic, frames).map(({ rssHash }) => rssHash)).toEqual(frames.map((frame) => rssHashOf(frame)));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("every length from 1 to 300 bytes, and around each buffer size, comes back whole", async () => {
  const nic = await openNic();
  const lengths = [...Array.from({ length: 300 }, (_, at) => at + 1), 2047, 2048, 2049, 4096, 4097, 9724];
  const frames = lengths.map((length) => Uint8Array.from({ length }, (_, at) => at * 31 + length));
  expect(hex(roundTrip(nic, frames))).toEqual(hex(frames.map(padded)));
});

test("a frame is copied in intact from any alignment", async () => {
  const nic = await openNic();
  const source = buildFrame({ length: 1600 });
  const frames = Array.from({ length: 9 }, (_, skew) => source.subarray(skew, 1500));
  expect(hex(roundTrip(nic, frames))).toEqual(hex(frames));
});

test("the descriptor tells unicast, multicast and broadcast apart", async () => {
  const frames = ["02:00:00:00:00:09", "01:00:5e:00:00:01", "ff:ff:ff:ff:ff:ff"].map((dstMac) =>
    ethernetFrame(0x88b5, new Uint8Array(50), { dstMac }),
  );
  for (const options of [{}, { queueModel: "single" }, { queueModel: "single", rxDescriptors: "base" }]) {
    const nic = await openNic(options);
    const got = roundTrip(nic, [...frames, ...frames]);
    expect(got.map(({ cast }) => cast).slice(3)).toEqual(["unicast", "multicast", "broadcast"]);
    expect(got[0]).toMatchObject({ l3: null, rssHash: null, ipChecksum: "none" });
    const counts = { packets: 6, bytes: 6 * 64, multicast: 2, broadcast: 2 };
    expect(nic.counters()).toMatchObject({ tx: counts, rx: counts });
  }
});
