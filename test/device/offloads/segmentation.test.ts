import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { frameSpec } from "../../packet/arbitraries.js";
import { buildFrame, optionsHeader, pattern } from "../../support/frames.js";
import { cut, drops, hex, openNic, roundTrip } from "../../support/nic.js";
import { concat, Extension, padded } from "../../support/reference.js";

/** Each segment built afresh, by code that knows nothing of segmentation. */
function segmentsOf(spec, payload: Uint8Array, mss: number) {
  const pieces = payload.length === 0 ? [payload] : cut(payload, [mss]);
  return pieces.map((piece, at) =>
    padded(
      buildFrame({
        ...spec,
        payload: piece,
        id: ((spec.id ?? 0) + at) & 0xffff,
        seq: ((spec.seq ?? 0) + at * mss) >>> 0,
      }),
    ),
  );
}

const tcp = { l4: "tcp", id: 7, seq: 1, flags: 0x10 };

/** BIG TCP leaves the IP length zero. */
function bigFrame(payload: Uint8Array) {
  const frame = concat(buildFrame({ ...tcp, payload: 0 }), payload);
  frame.fill(0, 16, 18);
  return frame;
}

describe.each([
  ["flow scheduling", {}],
  ["small rings", { ringSize: 21 }],
  ["queue scheduling", { txScheduling: "queue" }],
  ["single, Linux's context", { queueModel: "single" }],
  ["single, DPDK's context", { queueModel: "single", tsoContext: "flex" }],
])("%s", (_, options) => {
  test("any TCP or UDP packet, scattered in any way, gives the segments that a sender would build", async () => {
    const nic = await openNic(options);
    const sizes = fc.array(fc.integer({ min: 31, max: 30_000 }), { minLength: 1, maxLength: 4 });
    const mss = fc.oneof(fc.integer({ min: 40, max: 200 }), fc.integer({ min: 200, max: 9000 }));
    const property = fc.property(
      frameSpec(["tcp", "udp"], 0),
      fc.nat(30_000),
      mss,
      sizes,
      (spec, length, mss, pieces) => {
        const payload = pattern(length);
        const whole = { ...spec, flags: 0x10 };
        const got = roundTrip(nic, [cut(buildFrame({ ...whole, payload }), pieces)], { mss });
        expect(hex(got)).toEqual(hex(segmentsOf(whole, payload, mss)));
      },
    );
    fc.assert(property, { seed: 3, numRuns: 60 });
    const { segmented, softwareSegmented, flattened } = nic.counters();
    expect(Math.min(segmented, softwareSegmented)).toBeGreaterThan(0);
    expect(flattened).toBeLessThan(softwareSegmented + segmented);
  });

  test("the largest payload that the context descriptor can name is segmented whole", async () => {
    const nic = await openNic(options);
    const payload = pattern(0x3ffff);
    expect(hex(roundTrip(nic, [bigFrame(payload)], { mss: 1448 }))).toEqual(hex(segmentsOf(tcp, payload, 1448)));
    expect(nic.counters().segmented).toBe(options.ringSize ? 0 : 1);
  });
});

describe("what the device cannot segment, the driver does, without copying the packet flat", () => {
  const payload = pattern(6000);
  const header = buildFrame({ ...tcp, payload }).subarray(0, 54);
  const deep = (length: number) => ({ ...tcp, ip: 6, extensions: [optionsHeader(Extension.destination, length)] });
  const cases = [
    ["10 buffers a segment", tcp, [header, ...cut(payload, [112])], 1008, false],
    ["11 buffers a segment", tcp, [header, ...cut(payload, [112])], 1120, true],
    ["a header in 3 buffers", tcp, [...cut(header, [18]), payload], 1000, false],
    ["a header in 4 buffers", tcp, [...cut(header, [14]), payload], 1000, true],
    ["MSS 88", tcp, null, 88, false],
    ["MSS 87", tcp, null, 87, true],
    ["250 bytes of headers", deep(176), null, 1000, false],
    ["258 bytes of headers", deep(184), null, 1000, true],
    ["506 bytes of headers", deep(432), null, 1000, true],
  ];
  test.each(cases)("%s", async (_, spec, pieces, mss, inSoftware) => {
    const nic = await openNic();
    expect(hex(roundTrip(nic, [pieces ?? buildFrame({ ...spec, payload })], { mss }))).toEqual(
      hex(segmentsOf(spec, payload, mss)),
    );
    expect(nic.counters()).toMatchObject({
      segmented: Number(!inSoftware),
      softwareSegmented: Number(inSoftware),
      flattened: 0,
    });
  });

  test("a payload over 18 bits", async () => {
    const nic = await openNic();
    const large = pattern(0x40000);
    expect(hex(roundTrip(nic, [bigFrame(large)], { mss: 9000 }))).toEqual(hex(segmentsOf(tcp, large, 9000)));
    expect(nic.counters().softwareSegmented).toBe(1);
  });

  test("with headers over 512 bytes the packet goes whole, or is dropped as oversize", async () => {
    const nic = await openNic();
    const frames = [6000, 12_000].map((length) => buildFrame({ ...deep(440), payload: length }));
    expect(hex(roundTrip(nic, frames, { mss: 1000 }))).toEqual(hex([frames[0]]));
    expect(drops(nic)).toEqual({ oversize: 1 });
  });
});

test("padding is not payload", async () => {
  const nic = await openNic();
  const payload = pattern(250);
  const trailed = concat(buildFrame({ ...tcp, payload }), [1, 2, 3, 4]);
  expect(hex(roundTrip(nic, [trailed], { mss: 100 }))).toEqual(hex(segmentsOf(tcp, payload, 100)));
});
