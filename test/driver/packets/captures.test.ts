import { expect, test } from "vitest";
import { readCapture } from "../../../src/capture/index.js";
import { RxFlag } from "../../../src/index.js";
import { expectedVerdicts, publicCaptures } from "../../capture/files.js";
import { openNic } from "../../support/nic.js";
import { describeWithShared, sharedPath } from "../../support/shared.js";
import { headersOf, MODELS, received } from "./support.js";

const LARGEST_FRAME = 9724;

/** What the flags and offsets say, in the words of tshark's verdicts. */
function verdictOf(burst, index) {
  const flags = burst.flags(index);
  const named = (...names) => names.find((name) => flags & RxFlag[name.toUpperCase()]) ?? null;
  const checksum = (layer) => named(`${layer}_checksum_good`, `${layer}_checksum_bad`)?.split("_")[2] ?? "none";
  const [l3, l4] = [named("ipv4", "ipv6"), named("tcp", "udp", "sctp", "icmp")];
  return {
    l3,
    l4: l4 === "icmp" && l3 === "ipv6" ? "icmpv6" : l4,
    fragment: named("fragment") !== null,
    ipChecksum: checksum("ip"),
    l4Checksum: checksum("l4"),
    // Over the bytes at the two offsets, so it is right only if they are.
    rssHash: l3 && hashAtOffsets(burst, index, l3, l4 !== null && l4 !== "icmp"),
  };
}

const KEY = Buffer.from("6d5a56da255b0ec24167253d43a38fb0d0ca2bcbae7b30b477cb2da38030f20c6a42b73bbeac01fa00", "hex");

function hashAtOffsets(burst, index, l3, hasPorts) {
  const [start, length] = l3 === "ipv4" ? [12, 8] : [8, 32];
  const bytesAt = (at, count) => new Uint8Array(burst.view.buffer, at, count);
  const input = [
    ...bytesAt(burst.l3Offset(index) + start, length),
    ...bytesAt(burst.l4Offset(index), hasPorts ? 4 : 0),
  ];
  let hash = 0;
  for (const [at, byte] of input.entries()) {
    for (let bit = 0; bit < 8; bit++)
      if (byte & (0x80 >> bit)) hash ^= (KEY.readInt32BE(at) << bit) | (KEY[at + 4] >> (8 - bit));
  }
  return hash >>> 0;
}

async function publicFrames() {
  const frames = [];
  for (const name of publicCaptures()) {
    const verdicts = expectedVerdicts(name);
    for await (const { bytes } of readCapture(sharedPath(`captures/${name}`))) {
      const { frame, caplen, wirelen, linktype: _, ...verdict } = verdicts.shift();
      // Padding would lengthen a short frame that the capture has cut.
      const fits = bytes.length <= LARGEST_FRAME && (bytes.length >= 60 || caplen === wirelen);
      if (fits) frames.push({ name: `${name} ${frame}`, bytes: bytes.slice(), verdict, isCut: caplen !== wirelen });
    }
  }
  return frames;
}

describeWithShared("flags and offsets on the public captures", () => {
  let loading: ReturnType<typeof publicFrames> | undefined;
  test.each(MODELS)("agree with tshark (%s)", async (model, options) => {
    loading ??= publicFrames();
    const [nic, frames] = [await openNic(options), await loading];
    const copy = nic.createBurst(1);
    const wrong = [];
    for (let first = 0; first < frames.length; first += 50) {
      const batch = frames.slice(first, first + 50);
      const burst = received(
        nic,
        batch.map(({ bytes }) => bytes),
      );
      for (const [index, { name, verdict, isCut }] of batch.entries()) {
        const actual = verdictOf(burst, index);
        // One bit says that both layers were checked, and a frame that was cut short leaves it clear.
        if (isCut && actual.ipChecksum === "none" && verdict.ipChecksum === "good") actual.ipChecksum = "good";
        // Only that descriptor cannot tell a zero UDP checksum from a good one.
        if (model === "single" && verdict.l4Checksum === "none" && actual.l4 === "udp") actual.l4Checksum = "none";
        for (const key in verdict) if (actual[key] !== verdict[key]) wrong.push(`${name}: ${key} is ${actual[key]}`);
        // A packet that was pushed has no descriptor, and is parsed from its bytes alone.
        copy.push(burst.bytes(index));
        if (JSON.stringify(headersOf(copy, 0)) !== JSON.stringify(headersOf(burst, index)))
          wrong.push(`${name}: offsets`);
        copy.free();
      }
      burst.free();
    }
    expect([frames.length > 5000, wrong.slice(0, 10)]).toEqual([true, []]);
  });
});
