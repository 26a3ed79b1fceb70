import { expect, test } from "vitest";
import type { CapturedFrame } from "../../src/capture/index.js";
import { pcapFile } from "../capture/builders.js";
import { expectedVerdicts, loadCapture, loadFrames, publicCaptures, WIFI_CAPTURE } from "../capture/files.js";
import { replayBytes, replayInProcess } from "../cli/replay-support.js";
import { runSplitq } from "../cli/run.js";
import { concat, padded, payloadOf, verifyChecksums } from "../support/reference.js";
import { describeWithShared, sharedPath } from "../support/shared.js";
import { hex } from "./card.js";

type Line = Record<string, unknown>;

/** tshark's verdict, changed only where an Rx descriptor has no way to say the same. */
function asDescriptorTellsIt(expected: Line, actual: Line): Line {
  const line = { ...expected };
  // One bit says that both layers were checked, and a frame that was cut short leaves it clear.
  if (expected.caplen !== expected.wirelen && expected.ipChecksum === "good" && actual.ipChecksum === "none") {
    line.ipChecksum = "none";
  }
  // The descriptor is the first segment's, which has a finished checksum.
  if (actual.segments !== 1) line.l4Checksum = "good";
  return line;
}

function expectSameFrame(input: CapturedFrame, output: CapturedFrame[]) {
  const original = input.bytes;
  const frames = output.map(({ bytes }) => bytes);
  for (const { seconds, nanoseconds } of output)
    expect([seconds, nanoseconds]).toEqual([input.seconds % 2 ** 32, input.nanoseconds]);
  if (frames.length === 1) {
    expect(hex(frames)).toEqual(hex([input.wireLength > input.capturedLength ? original : padded(original)]));
    return;
  }
  expect(hex([concat(...frames.map(payloadOf))])).toEqual(hex([payloadOf(original)]));
  for (const frame of frames) expect(verifyChecksums(frame).l4).toBe("good");
}

describeWithShared("replay of the public captures", () => {
  test.each(publicCaptures())("%s agrees with tshark and comes back", async (name) => {
    const path = sharedPath(`captures/${name}`);
    const { trace, out } = await replayInProcess(path, { queues: 4 });
    const expected = expectedVerdicts(name).map((line, at) => asDescriptorTellsIt(line, trace[at]));
    expect(trace).toMatchObject(expected.map((line) => ({ ...line, dropped: null })));
    for (const [at, frame] of (await loadCapture(path)).entries()) {
      expectSameFrame(frame, out.splice(0, trace[at].segments));
    }
    expect(out).toEqual([]);
  });

  test("single queues and workers give the same as split queues", async () => {
    const frames: Uint8Array[] = [];
    for (const name of publicCaptures()) frames.push(...(await loadFrames(sharedPath(`captures/${name}`))));
    const input = pcapFile(frames);
    const split = await replayBytes(input, "--queues", "4");
    const single = await replayBytes(input, "--queues", "4", "--queue-model", "single", "--workers", "2");
    // Only the split descriptor has a flag with which to tell a zero UDP checksum from a good one.
    const withoutUdpNone = (line: Line) =>
      line.l4 === "udp" && line.l4Checksum === "none" ? { ...line, l4Checksum: "good" } : line;
    expect(single.trace.map(withoutUdpNone)).toEqual(split.trace.map(withoutUdpNone));
    expect(single.outBytes.equals(split.outBytes)).toBe(true);
  });

  test("802.11 is refused by name", async () => {
    const outcome = await runSplitq(["replay", sharedPath(`captures/${WIFI_CAPTURE}`)]);
    expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining("802.11") });
  });
});
