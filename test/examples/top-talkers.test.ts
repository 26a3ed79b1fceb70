import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { pcapFile } from "../capture/builders.js";
import { scratch } from "../capture/files.js";
import { arpFrame, buildFrame } from "../support/frames.js";

const EXAMPLE = fileURLToPath(new URL("../../examples/top-talkers.js", import.meta.url));

test("the top talkers are those with the most bytes, also in a capture that is cut short", () => {
  const quiet = Array.from({ length: 3000 }, (_, at) => buildFrame({ src: `10.0.${at >> 8}.${at & 255}` }));
  const loud = [
    buildFrame({ src: "2001:db8::1", length: 1000 }),
    buildFrame({ src: "2001:db9::1", length: 900, vlans: [3] }),
    buildFrame({ src: "203.0.113.9", length: 600 }).fill(0, 24, 26),
    buildFrame({ src: "203.0.113.9", length: 600 }),
  ];
  const path = scratch()("in.pcap");
  const frames = [...quiet, arpFrame(), buildFrame({ length: 20_000 }), ...loud, buildFrame()];
  writeFileSync(path, pcapFile(frames).subarray(0, -1));
  const { status, stdout, stderr } = spawnSync(process.execPath, [EXAMPLE, path], { encoding: "utf8" });
  const lines = stdout.trimEnd().replace(/ +/g, " ").split("\n");
  expect(lines.slice(1, 4)).toEqual(["203.0.113.9 2 1200 1", "2001:db8::1 1 1000 0", "2001:db9::1 1 900 0"]);
  expect(lines.at(-1)).toBe("3003 hosts in 3005 packets; 1 frames left out");
  expect([status, stderr]).toEqual([1, `${path}: damaged after frame 3006: the file is cut short\n`]);
});
