import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { type CapturedFrame, createCaptureWriter } from "../../src/capture/index.js";
import { buildFrame, geneveFrame, greFrame, optionsHeader, routingHeader, vxlanFrame } from "../support/frames.js";
import { concat, Extension, rssHashOf, verifyChecksums } from "../support/reference.js";
import { describeWithShared, sharedPath } from "../support/shared.js";
import { pcapFile, pcapngBlocks } from "./builders.js";
import { expectedVerdicts, loadCapture, publicCaptures, scratch } from "./files.js";
import { hasTshark, tshark } from "./wireshark.js";

const epoch = ({ seconds, nanoseconds }: CapturedFrame) => `${seconds}.${String(nanoseconds).padStart(9, "0")}`;

describe.skipIf(!hasTshark)("beside tshark", () => {
  test("times agree at decimal and binary resolutions, and with an offset", async () => {
    const ng = pcapngBlocks(true);
    const clocks = [0, 3, 6, 9, 0x80 | 10, 0x80 | 30].map((resolution, offset) => ({ resolution, offset }));
    const packets = clocks.map((_, index) => ng.packet(buildFrame(), index, 1_234_567_891n << BigInt(4 * index)));
    const path = scratch()("times.pcapng");
    writeFileSync(path, concat(ng.section(), ...clocks.map(ng.interface), ...packets));
    expect((await loadCapture(path)).map(epoch)).toEqual(tshark(path, "frame.time_epoch"));
  });

  test.each(["out.pcap", "out.pcapng.gz"])("tshark reads what the writer wrote to %s", async (name) => {
    const path = scratch()(name);
    const writer = await createCaptureWriter(path);
    writer.write(buildFrame(), { seconds: 1_700_000_000, nanoseconds: 999_999_999 });
    writer.write(buildFrame({ length: 1514 }).subarray(0, 96), { seconds: 0, nanoseconds: 1, missingBytes: 1418 });
    await writer.close();
    expect(tshark(path, "frame.time_epoch", "frame.cap_len", "frame.len", "udp.dstport")).toEqual([
      "1700000000.999999999\t64\t64\t5678",
      "0.000000001\t96\t1514\t5678",
    ]);
  });

  test("the frames that tests build have good checksums", () => {
    const extensions = [optionsHeader(Extension.hopByHop), routingHeader(4, 1, ["2001:db8::9", "2001:db8::2"])];
    const networks = [{}, { ipOptions: [1, 1, 1, 0], vlans: [1, 2] }, { ip: 6 }, { ip: 6, extensions }] as const;
    const transports = ["tcp", "udp", "sctp", "icmp"] as const;
    const plain = networks.flatMap((spec) => transports.map((l4) => buildFrame({ ...spec, l4, payload: 33 })));
    const tunnels = [vxlanFrame, geneveFrame, greFrame].map((wrap) => wrap(buildFrame({ ip: 6, l4: "tcp" })));
    const path = scratch()("built.pcap");
    writeFileSync(path, pcapFile([...plain, ...tunnels]));
    const fields = ["ip", "tcp", "udp", "sctp", "icmp", "icmpv6"].map((name) => `${name}.checksum.status`);
    // tshark prints 1 for each good checksum.
    const good = tshark(path, ...fields).map((line) => line.replace(/\s/g, ""));
    expect(good).toEqual([...Array(8).fill("11"), ...Array(8).fill("1"), "111", "111", "11"]);
  });
});

describeWithShared("the public captures", () => {
  test("lengths and link types are tshark's, and so are the verdicts of the reference code", async () => {
    for (const name of publicCaptures()) {
      const read = (await loadCapture(sharedPath(`captures/${name}`))).map((frame) => {
        const ethernet = frame.bytes;
        const { ip, l4 } = verifyChecksums(ethernet);
        const sizes = { caplen: frame.capturedLength, wirelen: frame.wireLength, linktype: frame.linkType };
        return { ...sizes, ipChecksum: ip, l4Checksum: l4, rssHash: rssHashOf(ethernet) };
      });
      expect(read, name).toMatchObject(expectedVerdicts(name).map(({ frame, l3, l4, fragment, ...rest }) => rest));
    }
  });

  test.skipIf(!hasTshark).each(["ng-mixed-resolutions.pcapng", "ng-ethernet-and-sll.pcapng", "be-nsec-tcp.pcap"])(
    "every interface of %s has tshark's times (dpkt 681)",
    async (name) => {
      const path = sharedPath(`captures/${name}`);
      expect((await loadCapture(path)).map(epoch)).toEqual(tshark(path, "frame.time_epoch"));
    },
  );
});
