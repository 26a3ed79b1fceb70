import { constants, gunzipSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CaptureLimit } from "../../src/abi/records/capture.js";
import { type CapturedFrame, readCapture } from "../../src/capture/index.js";
import { buildFrame, pattern } from "../support/frames.js";
import { concat, fromHex, viewOf } from "../support/reference.js";
import { fuzzCapture, seeds } from "../system/fuzz/targets/captures.js";
import { inChunks, pcapFile, pcapngBlocks } from "./builders.js";
import { collect, loadCapture, scratch } from "./files.js";

const ng = pcapngBlocks();
const frame = buildFrame();
const start = concat(ng.section(), ng.interface());

async function read(bytes: Uint8Array, chunkSize?: number) {
  const frames: CapturedFrame[] = [];
  const error = await collect(readCapture(inChunks(bytes, chunkSize)), frames).then(
    () => null,
    (thrown) => thrown.message,
  );
  return { frames, error, bytes: frames.map(({ bytes, isEthernet }) => (isEthernet ? bytes : null)) };
}

function withWord(bytes: Uint8Array, offset: number, value: number) {
  const changed = bytes.slice();
  viewOf(changed).setUint32(offset, value, true);
  return changed;
}

describe("well-formed files", () => {
  test("pcap gives back its records in either byte order and resolution, gzipped or not, in any chunks", async () => {
    const record = fc.record({
      bytes: fc.uint8Array({ maxLength: 200 }),
      seconds: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
      fraction: fc.nat(999_999),
      wireLength: fc.nat(),
    });
    const format = fc.record({ bigEndian: fc.boolean(), nanoseconds: fc.boolean(), gzip: fc.boolean() });
    const chunkSize = fc.integer({ min: 1, max: 300 });
    const property = fc.asyncProperty(fc.array(record), format, chunkSize, async (records, format, size) => {
      const file = pcapFile(records, format);
      const { frames, error } = await read(format.gzip ? gzipSync(file) : file, size);
      expect(error).toBeNull();
      expect(frames).toEqual(
        records.map(({ bytes, seconds, fraction, wireLength }) => ({
          bytes,
          isEthernet: true,
          missingBytes: Math.max(wireLength - bytes.length, 0),
          linkType: 1,
          capturedLength: bytes.length,
          wireLength,
          seconds,
          nanoseconds: format.nanoseconds ? fraction : fraction * 1000,
        })),
      );
    });
    await fc.assert(property, { seed: 1 });
  });

  test("a pcap fraction of more than a second is carried", async () => {
    const { frames } = await read(pcapFile([{ bytes: frame, seconds: 7, fraction: 2_000_001 }]));
    expect(frames).toMatchObject([{ seconds: 9, nanoseconds: 1000 }]);
  });

  test("pcapng times are exact at every resolution and offset", async () => {
    const resolution = fc.oneof(fc.nat(20), fc.integer({ min: 0x80, max: 0x80 + 64 }));
    const ticks = fc.bigInt(0n, 2n ** 64n - 1n);
    const property = fc.asyncProperty(resolution, fc.integer(), ticks, async (resolution, offset, anyTicks) => {
      const perSecond = resolution < 0x80 ? 10n ** BigInt(resolution) : 1n << BigInt(resolution - 0x80);
      const ticks = anyTicks % (perSecond << 40n);
      const { frames } = await read(concat(start, ng.interface({ resolution, offset }), ng.packet(frame, 1, ticks)));
      const [{ seconds, nanoseconds }] = frames;
      expect(BigInt(seconds - offset) * 10n ** 9n + BigInt(nanoseconds)).toBe((ticks * 10n ** 9n) / perSecond);
    });
    await fc.assert(property, { seed: 2, numRuns: 1000 });
  });

  test("each pcapng section has its own byte order and interfaces, and every kind of packet block is read", async () => {
    const big = pcapngBlocks(true);
    const { frames, error } = await read(
      concat(
        concat(ng.section(), ng.interface({ linkType: 105 }), ng.packet(frame), ng.block(0xbad, pattern(9))),
        concat(big.section(), big.interface({ snapLength: 41 }), big.interface({ resolution: 0 })),
        concat(big.oldPacket(frame, 1, 3n), big.simplePacket(frame.subarray(0, 41), 64)),
      ),
    );
    expect(error).toBeNull();
    expect(frames).toMatchObject([
      { linkType: 105, isEthernet: false },
      { linkType: 1, bytes: frame, seconds: 3 },
      { bytes: frame.slice(0, 41), capturedLength: 41, wireLength: 64, seconds: 0 },
    ]);
  });

  test("gzip members that follow one another are one stream", async () => {
    const file = pcapFile([frame, frame]);
    const { bytes } = await read(concat(gzipSync(file.subarray(0, 50)), gzipSync(file.subarray(50))));
    expect(bytes).toEqual([frame, frame]);
  });
});

describe("other link types", () => {
  const ipv4 = frame.subarray(14);
  const ipv6 = buildFrame({ ip: 6 }).subarray(14);
  const MADE_UP = "020000000002 020000000001";

  test.each([
    ["raw IPv4", 101, "", ipv4, `${MADE_UP} 0800`],
    ["raw IPv6", 229, "", ipv6, `${MADE_UP} 86dd`],
    ["macOS loopback", 0, "1e000000", ipv6, `${MADE_UP} 86dd`],
    ["OpenBSD loopback", 108, "00000002", ipv4, `${MADE_UP} 0800`],
    ["a cooked broadcast", 113, "0001 0001 0006 0a0b0c0d0e0f0000 0806", ipv4, "ffffffffffff 0a0b0c0d0e0f 0806"],
    ["cooked LLC", 113, "0000 0001 0000 0000000000000000 0004", ipv4, `${MADE_UP} 0032`],
    ["cooked v2", 276, "86dd 0000 00000001 0001 00 06 0a0b0c0d0e0f0000", ipv6, "020000000002 0a0b0c0d0e0f 86dd"],
    ["cooked netlink", 113, "0000 0338 0000 0000000000000000 0004", ipv4, null],
    ["half a cooked header", 113, "0000 0001", [], null],
    ["raw IP of version 5", 101, "50", ipv4, null],
    ["loopback IPX", 0, "07000000", ipv4, null],
  ])("%s", async (_, linkType, header, payload, expected) => {
    const { bytes } = await read(pcapFile([concat(fromHex(header), payload)], { linkType }));
    expect(bytes).toEqual([expected && concat(fromHex(expected), payload)]);
  });
});

describe("bad files", () => {
  test.each([
    ["the file is empty", new Uint8Array()],
    ["the file is empty", gzipSync("")],
    ["not a pcap or pcapng capture", Buffer.from("x")],
    ["not a pcap or pcapng capture", Buffer.from("GET / HTTP/1.1")],
    ["compressed with xz: unpack it, or pipe it in", fromHex("fd377a585a00")],
    ["pcap version 3 is not supported", withWord(pcapFile([]), 4, 3)],
    ["pcapng version 2 is not supported", ng.section(2)],
    ["link type 127 (IEEE 802.11 with radiotap header) cannot become Ethernet", pcapFile([], { linkType: 127 })],
    ["link type 999 cannot become Ethernet", concat(ng.section(), ng.interface({ linkType: 999 }))],
    ["damaged before the first frame: the file is cut short", pcapFile([]).subarray(0, 23)],
  ])("%s", async (cause, bytes) => {
    expect((await read(bytes)).error).toBe(`capture: ${cause}`);
  });

  test.each([
    ["a block has the impossible length 0", withWord(ng.packet(frame), 4, 0)],
    ["a block has the impossible length 13", withWord(ng.packet(frame), 4, 13)],
    ["the lengths at a block's two ends differ", withWord(ng.packet(frame), 92, 0)],
    ["a frame does not fit its block", withWord(ng.packet(frame), 20, 65)],
    ["a frame does not fit its block", ng.simplePacket(frame, 65)],
    ["a frame's header does not fit its block", ng.block(6)],
    ["an interface option does not fit its block", withWord(ng.interface(), 16, 0xffff0002)],
    ["a frame is from interface 1, which the file has not described", ng.packet(frame, 1)],
    ["a section has no byte-order mark", withWord(ng.section(), 8, 0)],
  ])("pcapng: %s", async (cause, block) => {
    const result = await read(concat(start, ng.packet(frame), block, ng.packet(frame)));
    expect(result).toMatchObject({ bytes: [frame], error: `capture: damaged after frame 1: ${cause}` });
  });

  test.each([
    ["pcap", pcapFile([frame, frame, frame]), 24, 80],
    ["pcapng", concat(start, ng.packet(frame), ng.packet(frame)), start.length, 96],
  ])("%s cut at any byte gives the whole frames before the cut", async (_, file, header, record) => {
    for (let length = header; length <= file.length; length++) {
      const { frames, error } = await read(file.subarray(0, length));
      expect(frames).toHaveLength(Math.floor((length - header) / record));
      expect(error).toEqual((length - header) % record === 0 ? null : expect.stringContaining("cut short"));
    }
  });

  test("gzip that is cut short gives every frame that can be unpacked", async () => {
    const file = gzipSync(pcapFile(Array.from({ length: 2000 }, (_, seq) => buildFrame({ l4: "tcp", seq }))));
    for (let length = 200; length < file.length; length += 331) {
      const cut = file.subarray(0, length);
      const unpacked = gunzipSync(cut, { finishFlush: constants.Z_SYNC_FLUSH });
      const { frames, error } = await read(cut);
      expect(frames.length).toBe(Math.floor((unpacked.length - 24) / 80));
      expect(error).toBe(`capture: damaged after frame ${frames.length}: gzip: unexpected end of file`);
    }
  });

  test("gzip with a wrong checksum is damaged", async () => {
    const file = new Uint8Array(gzipSync(pcapFile([frame])));
    expect((await read(withWord(file, file.length - 8, 0))).error).toContain("gzip: incorrect data check");
  });

  test("a missing file and a directory are named with the cause", async () => {
    const path = scratch();
    await expect(loadCapture(path("none"))).rejects.toThrow(`${path("none")}: no such file or directory`);
    await expect(loadCapture(path("."))).rejects.toThrow(`${path(".")}: is a directory`);
  });

  test("files with changed bytes give frames or a clear error", async () => {
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
    const property = fc.asyncProperty(fc.constantFrom(...seeds), changes, async (seed, changes) => {
      const bytes = new Uint8Array(seed);
      for (const [at, value] of changes) bytes[at % bytes.length] = value;
      await fuzzCapture(bytes);
    });
    await fc.assert(property, { seed: 3, numRuns: 1500 });
  });
});

describe("limits", () => {
  test("a frame's length", async () => {
    const longest = pcapFile([new Uint8Array(CaptureLimit.FRAME)]);
    expect((await read(longest, 1 << 16)).frames[0].capturedLength).toBe(CaptureLimit.FRAME);
    const { error } = await read(withWord(longest.subarray(0, 40), 32, CaptureLimit.FRAME + 1));
    expect(error).toContain("a frame claims 1048577 bytes, and the limit is 1048576");
  });

  test("a pcapng block's length", async () => {
    const longest = ng.block(0xbad, new Uint8Array(CaptureLimit.BLOCK - 12));
    expect((await read(concat(start, longest, ng.packet(frame)), 1 << 16)).bytes).toEqual([frame]);
    const { error } = await read(concat(start, withWord(ng.block(0xbad), 4, CaptureLimit.BLOCK + 1)));
    expect(error).toContain("a block claims 16777217 bytes, and the limit is 16777216");
  });

  test("the interfaces of a section", async () => {
    const most = Buffer.concat([ng.section(), ...Array(CaptureLimit.INTERFACES).fill(ng.interface())]);
    expect((await read(concat(most, ng.packet(frame, CaptureLimit.INTERFACES - 1)))).bytes).toEqual([frame]);
    expect((await read(concat(most, ng.interface()))).error).toBe("capture: a section has more than 65536 interfaces");
  });
});
