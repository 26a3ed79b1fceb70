import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import zlib from "node:zlib";
import { describe, expect, test } from "vitest";
import { createCaptureWriter, readCapture } from "../../src/capture/index.js";
import { mixedFrames, replayInProcess } from "../cli/replay-support.js";
import { arpFrame, buildFrame } from "../support/frames.js";
import { concat, fromHex, padded } from "../support/reference.js";
import { inChunks, pcapFile, pcapngBlocks } from "./builders.js";
import { collect, loadCapture, loadFrames, scratch } from "./files.js";
import { editcap, hasTshark, tshark } from "./wireshark.js";

const frames = mixedFrames(12).map(padded);
const bytesOf = async (source) => (await collect(readCapture(source))).map(({ bytes }) => bytes);

describe("pcap with longer record headers", () => {
  test.each([false, true])("modified pcap is read, big-endian: %s", async (bigEndian) => {
    expect(await bytesOf(pcapFile(frames, { modified: true, bigEndian }))).toEqual(frames);
  });

  test.skipIf(!hasTshark).each(["modpcap", "suse6_3pcap", "rh6_1pcap", "nokiapcap"])(
    "what editcap writes as %s is read, with one frame or many, whole or in pieces",
    async (format) => {
      const path = scratch();
      for (const count of [1, frames.length]) {
        const records = frames.slice(0, count).map((bytes, at) => ({ bytes, seconds: 1.7e9, fraction: at }));
        writeFileSync(path("plain"), pcapFile(records));
        editcap("-F", format, path("plain"), path("other"));
        const expected = await loadCapture(path("plain"));
        expect(await loadCapture(path("other"))).toEqual(expected);
        expect(await collect(readCapture(inChunks(readFileSync(path("other")), 7)))).toEqual(expected);
      }
    },
  );

  test("the first frame of a live capture does not wait for the second", async () => {
    async function* live() {
      yield pcapFile([frames[0]]);
      throw new Error("it asked for more");
    }
    expect((await readCapture(live()).next()).value).toMatchObject({ bytes: frames[0] });
  });
});

describe("serial links and PPI", () => {
  const ethernet = buildFrame({ l4: "tcp", dstMac: "02:00:00:00:00:09" });
  const [v4, v6] = [buildFrame(), buildFrame({ ip: 6 })];
  const ppi = (linkType: string, fields = "") =>
    `0000 ${(8 + fromHex(fields).length).toString(16).padStart(2, "0")}00 ${linkType}000000 ${fields}`;
  const ip = (header: string, frame: Uint8Array) => [concat(fromHex(header), frame.subarray(14)), frame] as const;
  const bridged = (header: string, end = "") => [concat(fromHex(header), ethernet, fromHex(end)), ethernet] as const;
  const CASES = [
    ["PPP", 9, ...ip("ff03 0021", v4)],
    ["PPP without address and control", 9, ...ip("0057", v6)],
    ["PPP with a short protocol", 9, ...ip("21", v4)],
    ["PPP in HDLC framing", 50, ...ip("ff03 0057", v6)],
    ["Cisco HDLC under PPP's number", 50, ...ip("0f00 0800", v4)],
    ["PPPoE", 51, ...ip("1100 0001 0034 0021", v4)],
    ["PPP with a direction", 204, ...ip("01 ff03 0021", v4)],
    ["bridging PPP", 9, ...bridged("ff03 0031 0001")],
    ["bridging PPP with an FCS and pads", 9, ...bridged("ff03 0031 8201", "11223344 0000")],
    ["Cisco HDLC", 104, ...ip("0f00 0800", v4)],
    ["Cisco HDLC with IPv6", 104, ...ip("8f00 86dd", v6)],
    ["bridging Cisco HDLC", 104, ...bridged("0f00 6558")],
    ["PPI around Ethernet", 192, ...bridged(ppi("01"))],
    ["PPI with a field that declares an FCS", 192, ...bridged(ppi("01", "0900 0800 01000000 00000000"), "11223344")],
    ["PPI around raw IP", 192, ...ip(ppi("65", "0800 0400 01000000"), v6)],
    ["PPI around PPP", 192, ...ip(`${ppi("09")} ff03 0021`, v4)],
  ] as const;

  test.each(CASES)("%s", async (_, linkType, record, expected) => {
    expect(await bytesOf(pcapFile([record], { linkType, bigEndian: true }))).toEqual([expected]);
  });

  test.skipIf(!hasTshark)("tshark finds the same packets before and after a replay", async () => {
    const ng = pcapngBlocks();
    const input = scratch()("in.pcapng");
    const blocks = CASES.flatMap(([, linkType, record], at) => [ng.interface({ linkType }), ng.packet(record, at)]);
    writeFileSync(input, concat(ng.section(), ...blocks));
    const fields = ["ip.dst", "ipv6.dst", "tcp.checksum.status", "udp.checksum.status", "udp.payload", "tcp.payload"];
    const before = tshark(input, ...fields);
    expect(before.filter((line) => !line.includes("\t1\t"))).toEqual([]);
    expect(tshark((await replayInProcess(input)).path, ...fields)).toEqual(before);
  });

  test.each([
    ["PPP's own LCP", 9, "ff03 c021 09010008 00000000"],
    ["a Cisco keepalive", 104, "8f00 8035 00000002"],
    ["half a PPP header", 9, "ff"],
    ["a PPI header longer than its frame", 192, "0000 ff00 01000000 00"],
  ])("%s cannot become Ethernet, and keeps its bytes", async (_, linkType, record) => {
    const read = await collect(readCapture(pcapFile([fromHex(record)], { linkType })));
    expect(read).toMatchObject([{ isEthernet: false, bytes: fromHex(record) }]);
  });

  test("PPI around Wi-Fi is refused by name", async () => {
    const file = pcapFile([concat(fromHex(ppi("69")), arpFrame())], { linkType: 192 });
    await expect(bytesOf(file)).rejects.toThrow("(PPI) around link type 105 (IEEE 802.11) cannot become Ethernet");
  });
});

const hasZstd = "createZstdDecompress" in zlib;

describe("Zstandard", () => {
  const file = pcapFile(frames);
  const skippable = fromHex("502a4d18 04000000 01020304");

  test.skipIf(hasZstd)("where Node lacks it, the messages say what to do", async () => {
    for (const start of [fromHex("28b52ffd00"), skippable]) {
      await expect(bytesOf(start)).rejects.toThrow("compressed with zstd: unpack it, or pipe it in");
    }
    await expect(createCaptureWriter(scratch()("out.pcap.zst"))).rejects.toThrow("cannot write .zst before Node 22.15");
  });

  test.runIf(hasZstd)("frames that follow one another are one stream, in any chunks", async () => {
    const [first, second] = [file.subarray(0, 1000), file.subarray(1000)].map((part) => zlib.zstdCompressSync(part));
    const packed = concat(skippable, first, skippable, second);
    for (const size of [3, 100, packed.length]) expect(await bytesOf(inChunks(packed, size))).toEqual(frames);
  });

  test.runIf(hasZstd)("a file that is cut short or followed by rubbish is damaged", async () => {
    const packed = zlib.zstdCompressSync(file);
    await expect(bytesOf(packed.subarray(0, -1))).rejects.toThrow(/damaged .* zstd: unexpected end of file/);
    await expect(bytesOf(concat(packed, file))).rejects.toThrow("damaged after frame 12: zstd: a frame has no magic");
  });

  test.runIf(hasZstd && spawnSync("zstd", ["--version"]).status === 0)(
    "the zstd program agrees both ways",
    async () => {
      const { path } = await replayInProcess(spawnSync("zstd", ["-19"], { input: file }).stdout, {}, "out.pcapng.zst");
      expect(await bytesOf(spawnSync("zstd", ["-dc", path]).stdout)).toEqual(frames);
    },
  );
});

test.each([
  ["out.cap", "4d3cb2a1"],
  ["out.PCAPNG", "0a0d0d0a"],
  ["out.pcap.gz", "1f8b", "4d3cb2a1"],
  ["out.pcapng.gz", "1f8b", "0a0d0d0a"],
])("an output named %s follows its extension", async (name, magic, innerMagic = undefined) => {
  const { path } = await replayInProcess(pcapFile(frames), {}, name);
  expect(readFileSync(path).toString("hex")).toMatch(new RegExp(`^${magic}`));
  if (innerMagic) expect(zlib.gunzipSync(readFileSync(path)).toString("hex", 0, 4)).toBe(innerMagic);
  expect(await loadFrames(path)).toEqual(frames);
});

test("a capture in another format says how to convert it", async () => {
  await expect(bytesOf(Buffer.from("snoop\0\0\0"))).rejects.toThrow("convert this snoop file with editcap");
});
