import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { onTestFinished } from "vitest";
import { type CapturedFrame, readCapture } from "../../src/capture/index.js";
import { sharedPath } from "../support/shared.js";

/** Adds to `frames` as it goes, so that those before an error can be seen. */
export async function collect(source: AsyncIterable<CapturedFrame>, frames: CapturedFrame[] = []) {
  for await (const frame of source) frames.push(frame);
  return frames;
}

export const loadCapture = (path: string) => collect(readCapture(path));

/** The Ethernet frames of a capture file. */
export async function loadFrames(path: string): Promise<Uint8Array[]> {
  return (await loadCapture(path)).flatMap((frame) => (frame.isEthernet ? [frame.bytes] : []));
}

/** Names files in a directory that lasts as long as the running test. */
export function scratch(): (name: string) => string {
  const directory = mkdtempSync(join(tmpdir(), "splitq-test-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return (name) => join(directory, name);
}

export const parseJsonLines = (text: string) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** The one public capture whose link type cannot become Ethernet. */
export const WIFI_CAPTURE = "wifi-80211.pcap";

/** The names of the other public captures. */
export function publicCaptures(): string[] {
  return readdirSync(sharedPath("captures")).filter((name) => /\.pcap(ng|\.gz)?$/.test(name) && name !== WIFI_CAPTURE);
}

/** tshark's verdict on each frame of a public capture. A key that is debatable is missing. */
export function expectedVerdicts(capture: string) {
  const prefix = capture.replace(/\.pcap.*/, ".expected.jsonl");
  const name = readdirSync(sharedPath("captures")).find((candidate) => candidate.startsWith(prefix)) ?? prefix;
  const bytes = readFileSync(sharedPath(`captures/${name}`));
  return parseJsonLines((name.endsWith(".gz") ? gunzipSync(bytes) : bytes).toString());
}
