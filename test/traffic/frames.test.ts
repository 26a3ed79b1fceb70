import { execFileSync, spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { createCaptureWriter } from "../../src/capture/index.js";
import { scratch } from "../capture/files.js";
import { arpFrame, buildFrame, vxlanFrame } from "../support/frames.js";
import { hex } from "../support/nic.js";
import { concat, verifyChecksums } from "../support/reference.js";
import { flipped, MICRO, testBed } from "./device.js";

const hasTshark = spawnSync("tshark", ["--version"]).status === 0;
const KINDS = [4, 6].flatMap((ip) =>
  ["udp", "tcp"].flatMap((protocol) => [[], [7], [100, 0x2007]].map((vlan) => ({ ip, protocol, vlan }))),
);
const SIZES = ["imix", "104-200", 9728];
const FAST = { rate: "1Mpps", wait: 0 };

/** What tshark says of each frame, by field. */
async function dissect(frames: Uint8Array[], fields: string[]) {
  const path = scratch()("frames.pcap");
  const writer = await createCaptureWriter(path);
  for (const frame of frames) writer.write(frame);
  await writer.close();
  const settings = [
    "ip.check_checksum:TRUE",
    "tcp.check_checksum:TRUE",
    "udp.check_checksum:TRUE",
    "tcp.analyze_sequence_numbers:FALSE",
  ];
  const args = ["-r", path, "-Tfields", ...settings.map((text) => `-o${text}`), ...fields.map((name) => `-e${name}`)];
  const lines = execFileSync("tshark", args, { encoding: "utf8", stdio: "pipe" }).split("\n").slice(0, -1);
  return lines.map((line) => Object.fromEntries(line.split("\t").map((value, at) => [fields[at], value])));
}

describe.skipIf(!hasTshark)("beside tshark", () => {
  test("every kind of generated frame is well formed, and every checksum is good", async () => {
    const bed = await testBed(() => []);
    const expected = [];
    for (const { ip, protocol, vlan } of KINDS) {
      for (const size of SIZES) {
        const count = size === 9728 ? 2 : 97;
        const ends = ip === 4 ? { destination: "198.19.255.250-198.20.0.5" } : { source: "2001:2::fff0/124" };
        await bed.run({ ...FAST, ip, protocol, vlan, size, count, flows: 1000, sourcePort: 60_000, ...ends });
        const verdicts = {
          "ip.checksum.status": ip === 4 ? "1" : "",
          "udp.checksum.status": protocol === "udp" ? "1" : "",
          "tcp.checksum.status": protocol === "tcp" ? "1" : "",
          "ieee8021ad.id": vlan.length === 2 ? "100" : "",
          "vlan.id": vlan.length > 0 ? "7" : "",
          "_ws.expert.message": "",
        };
        expected.push(...Array(count).fill(verdicts));
      }
    }
    expect(await dissect(bed.frames, Object.keys(expected[0]))).toEqual(expected);
  });

  test("flows count through destinations, sources and ports, and default to the benchmarking ranges", async () => {
    const bed = await testBed(() => []);
    await bed.run({ ...FAST, count: 1 });
    await bed.run({ ...FAST, count: 1, ip: 6 });
    await bed.run({
      ...FAST,
      count: 6,
      flows: 5,
      source: "10.0.0.255-10.0.1.0",
      destination: "10.1.0.0/31",
      destinationPort: 70,
    });
    const fields = ["ip.src", "ipv6.src", "udp.srcport", "ip.dst", "ipv6.dst", "udp.dstport"];
    expect((await dissect(bed.frames, fields)).map((frame) => Object.values(frame).filter(Boolean).join(" "))).toEqual([
      "198.18.0.2 1024 198.19.0.2 9",
      "2001:2::2 1024 2001:2:0:1::2 9",
      "10.0.0.255 1024 10.1.0.0 70",
      "10.0.0.255 1024 10.1.0.1 70",
      "10.0.1.0 1024 10.1.0.0 70",
      "10.0.1.0 1024 10.1.0.1 70",
      "10.0.0.255 1025 10.1.0.0 70",
      "10.0.0.255 1024 10.1.0.0 70",
    ]);
  });
});

test.each([
  ["udp", 40, "0000"],
  ["tcp", 50, "ffff"],
])("a %s checksum that comes to zero is sent in its right form", async (protocol, at, wrongForm) => {
  const zeros = [];
  const bed = await testBed((frame) => {
    if (frame[at] === frame[at + 1] && frame[at] % 255 === 0) zeros.push(frame);
    return [];
  });
  bed.keeps = false;
  // The stream's number is random, so there is no telling which frame it will be.
  while (zeros.length === 0) await bed.run({ protocol, count: 20_000, wait: 0 });
  expect(hex([zeros[0].subarray(at, at + 2)])).not.toEqual([wrongForm]);
  expect(verifyChecksums(zeros[0]).l4).toBe("good");
});

test.each(["imix", "250-1100", 1518, "2030-2060"])(
  "frames of size %s are whole, whatever else their buffers were used for meanwhile",
  async (size) => {
    const bed = await testBed((frame, index) => (index % 3 === 0 ? [{ bytes: flipped(frame, 4 * frame.length) }] : []));
    const other = bed.nic.createBurst(4);
    let steps = 0;
    const scribble = () => {
      if (steps++ % 5 !== 0) return;
      for (const length of [300, 2000]) other.reserve(length).fill(0xee, 200);
      other.free();
    };
    // A second run finds the notes of the first, and has its payload at another offset.
    for (const protocol of ["udp", "tcp"]) await bed.run({ ...FAST, size, protocol, count: 600 }, 3 * MICRO, scribble);
    expect(bed.frames.map((frame) => verifyChecksums(frame).l4)).toEqual(Array(1200).fill("good"));
  },
);

test("sizes include the FCS: IMIX is 7:4:1, and a range has every size once", async () => {
  const bed = await testBed(() => []);
  const sizesOf = async (options) => {
    await bed.run({ ...FAST, ...options });
    return bed.frames
      .splice(0)
      .map(({ length }) => length + 4)
      .sort((a, b) => a - b);
  };
  expect(await sizesOf({ size: "imix", count: 12 })).toEqual([...Array(7).fill(64), ...Array(4).fill(594), 1518]);
  expect(await sizesOf({ size: "imix", ip: 6, count: 1 })).toEqual([84]);
  expect(await sizesOf({ size: "64-163", count: 100 })).toEqual(Array.from({ length: 100 }, (_, at) => 64 + at));
});

describe("given frames", () => {
  const tracked = [
    buildFrame({ length: 61 }),
    buildFrame({ ip: 6, l4: "tcp", length: 3000, vlans: [4] }),
    concat(buildFrame({ payload: 18 }), [1, 2, 3]),
    vxlanFrame(buildFrame({ l4: "tcp", length: 201 })),
  ];
  const untracked = [
    arpFrame(),
    buildFrame({ payload: 17 }),
    flipped(buildFrame(), 500),
    buildFrame().subarray(0, 60),
    Uint8Array.of(1),
  ];
  const frames = [...tracked, ...untracked];

  test("get a signature where it fits, which leaves every checksum as it was", async () => {
    const bed = await testBed((_, index) => (index === 1 ? [] : [{ delay: MICRO }]));
    const report = await bed.run({ frames, rate: "1Mpps", count: 20 });
    expect(report).toMatchObject({ sent: 20, received: 9, lost: 1, corrupt: 0, untracked: 10, other: 10 });
    for (const [index, frame] of tracked.entries()) {
      const sent = bed.frames[index];
      const changed = [...sent.keys()].filter((at) => sent[at] !== frame[at]);
      expect(changed.at(-1) - changed[0]).toBeLessThan(18);
      expect(verifyChecksums(sent)).toEqual(verifyChecksums(frame));
    }
    expect(verifyChecksums(bed.frames[3].subarray(50)).l4).toBe("good");
    expect(hex(untracked.map(({ length }, at) => bed.frames[4 + at].subarray(0, length)))).toEqual(hex(untracked));
  });

  test("are sent once through, and unchanged if asked", async () => {
    const bed = await testBed();
    expect(await bed.run({ frames: tracked, stamp: false })).toMatchObject({
      sent: 4,
      untracked: 4,
      lost: 0,
      other: 4,
    });
    expect(hex(bed.frames)).toEqual(hex(tracked));
  });
});
