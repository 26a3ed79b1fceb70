// What follows a datagram in its frame: padding, trailers and the frame check sequence.

import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { crc32 } from "../../src/saved-state/crc32.js";
import { replayInProcess, segmentInProcess } from "../cli/replay-support.js";
import { buildFrame } from "../support/frames.js";
import { concat, payloadOf, verifyChecksums } from "../support/reference.js";
import { pcapFile, pcapngBlocks } from "./builders.js";
import { hasTshark, tshark } from "./wireshark.js";

const ng = pcapngBlocks();
const withFcs = (frame: Uint8Array, error = 0) =>
  concat(frame, new Uint8Array(Uint32Array.of(crc32(frame) ^ error).buffer));
const withTrailer = (frame: Uint8Array, bytes: number) => concat(frame, new Uint8Array(bytes).fill(0xee));
const corrupted = (frame: Uint8Array) => frame.map((byte, at) => (at === 99 ? ~byte : byte));

/** Every way in which a file can say that its frames end in an FCS. */
const DECLARATIONS = {
  "pcap's link type": (frames) => pcapFile(frames, { linkType: 0x2400_0001 }),
  "if_fcslen in bytes": (frames) =>
    concat(ng.section(), ng.interface({ fcsLength: 4 }), ...frames.map((frame) => ng.packet(frame))),
  "if_fcslen in bits": (frames) =>
    concat(ng.section(), ng.interface({ fcsLength: 32 }), ...frames.map((frame) => ng.packet(frame))),
  "a packet's flags": (frames) =>
    concat(ng.section(), ng.interface(), ...frames.map((frame) => ng.flaggedPacket(frame, (4 << 5) | 1))),
};
const declared = DECLARATIONS["pcap's link type"];

describe("a declared FCS", () => {
  test.each(Object.entries(DECLARATIONS))("by %s does not count against the MTU", async (_, fileOf) => {
    const full = [
      buildFrame({ length: 1514 }),
      buildFrame({ ip: 6, l4: "icmp", vlans: [5], length: 1518 }),
      corrupted(buildFrame({ l4: "tcp", length: 1514 })),
    ];
    const input = fileOf([...full, buildFrame({ length: 1515 })].map((frame) => withFcs(frame)));
    const { trace, out } = await replayInProcess(input, { mtu: 1500 });
    expect(trace.map(({ dropped, l4Checksum }) => dropped ?? l4Checksum)).toEqual(["good", "none", "bad", "oversize"]);
    expect(out.map(({ bytes }) => bytes)).toEqual(full);
  });

  test("an unchanged frame keeps its FCS, right or wrong", async () => {
    const input = declared([withFcs(buildFrame()), withFcs(buildFrame(), 1)]);
    const { path } = await replayInProcess(input);
    expect(readFileSync(path).subarray(20)).toEqual(Buffer.from(input.subarray(20)));
  });

  test("a frame that was cut inside its FCS is whole, and stays cut", async () => {
    const frame = buildFrame({ l4: "tcp", length: 100 });
    const { trace, out } = await replayInProcess(
      declared([{ bytes: withFcs(frame).subarray(0, 102), wireLength: 104 }]),
    );
    expect(trace).toMatchObject([{ l4Checksum: "good", caplen: 102, wirelen: 104 }]);
    expect(out).toMatchObject([{ bytes: frame, wireLength: 104, missingBytes: 0 }]);
  });

  test.skipIf(!hasTshark).each(["out.pcap", "out.pcapng"])("changed frames get a new one in %s", async (name) => {
    const long = buildFrame({ l4: "tcp", payload: 2000 });
    const changed = [long, buildFrame({ payload: 1 }), buildFrame({ l4: "tcp", length: 200 }).fill(0, 50, 52)];
    const input = declared([...changed.map((frame) => withFcs(frame)), withFcs(long, 0x10)]);
    for (const { path } of [
      await segmentInProcess(input, 1460, name),
      await replayInProcess(input, { mtu: 1500 }, name),
    ]) {
      // The last frame was damaged on the wire, and its segments must not hide that.
      expect(tshark(path, "frame.len", "eth.fcs.status")).toEqual([
        "1518\t1",
        "598\t1",
        "64\t1",
        "204\t1",
        "1518\t0",
        "598\t0",
      ]);
    }
  });

  test("in a mixed file, pcapng marks each frame and pcap follows the first", async () => {
    const frame = buildFrame();
    const [marked, plain] = [ng.flaggedPacket(withFcs(frame), 4 << 5), ng.packet(frame)];
    const lengths = async (name: string, ...packets: Uint8Array[]) => {
      const { out } = await replayInProcess(concat(ng.section(), ng.interface(), ...packets), {}, name);
      expect(out.map(({ bytes }) => bytes)).toEqual([frame, frame]);
      return out.map(({ capturedLength }) => capturedLength);
    };
    expect(await lengths("out.pcapng", plain, marked)).toEqual([64, 68]);
    expect(await lengths("out.pcap", plain, marked)).toEqual([64, 64]);
    expect(await lengths("out.pcap", marked, plain)).toEqual([68, 68]);
  });
});

test("an FCS that the file does not declare stays outside the MTU only if it is right", async () => {
  const frames = [0, 1].map((error) => withFcs(buildFrame({ length: 1514 }), error));
  const { trace, out } = await replayInProcess(pcapFile(frames), { mtu: 1500 });
  expect(trace.map(({ dropped, l4Checksum }) => dropped ?? l4Checksum)).toEqual(["good", "oversize"]);
  expect(out.map(({ bytes }) => bytes)).toEqual([frames[0]]);
});

test("segment renews an FCS that the file does not declare", async () => {
  const good = buildFrame({ l4: "tcp", length: 200 });
  const { out } = await segmentInProcess(pcapFile([withFcs(good.slice().fill(0, 50, 52))]), 1460);
  expect(out.map(({ bytes }) => bytes)).toEqual([withFcs(good)]);
});

describe("a trailer", () => {
  const specs = [4, 6].flatMap((ip) => ["tcp", "udp"].map((l4) => ({ ip, l4, vlans: ip === 6 ? [7] : [] })));
  const lengths = [1, 64, 65, 2000, 12_000];

  test.each([50, 1000])("of any length is no payload to segment with an MSS of %i", async (mss) => {
    const frames = specs.flatMap((spec) => [30, 2500].map((payload) => buildFrame({ ...spec, payload })));
    const input = pcapFile(frames.flatMap((frame) => lengths.map((bytes) => withTrailer(frame, bytes))));
    const { out } = await segmentInProcess(input, mss);
    const payloads = frames.flatMap((frame) => lengths.map(() => payloadOf(frame)));
    expect(Buffer.concat(out.map(({ bytes }) => payloadOf(bytes))).equals(Buffer.concat(payloads))).toBe(true);
    expect(out.filter(({ bytes }) => verifyChecksums(bytes).l4 !== "good")).toEqual([]);
  });

  test("that alone takes a TCP frame over the MTU is kept, and so is a bad checksum", async () => {
    const frames = lengths.map((bytes) => withTrailer(corrupted(buildFrame({ l4: "tcp", length: 1514 })), bytes));
    const { trace, out } = await replayInProcess(pcapFile(frames), { mtu: 1500 });
    expect(trace).toMatchObject(frames.map(() => ({ l4Checksum: "bad", segments: 1 })));
    expect(out.map(({ bytes }) => bytes)).toEqual(frames);
  });
});
