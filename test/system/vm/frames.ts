/** Raw frames between the host and a guest that sends them back. */
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, vi } from "vitest";
import type { Guest } from "./rig/guest.js";
import type { Host } from "./rig/host.js";
import { TAP } from "./rig/network.js";
import { PATIENCE_MS } from "./rig/process.js";

const SENDER = Buffer.from("020000000099", "hex");
/** IEEE keeps this EtherType for experiments. With no IP header to hash, such frames go to the first queue. */
const ETHERTYPE = Buffer.of(0x88, 0xb5);
const HEADER_BYTES = 14;
const SHORTEST_FRAME = 60;
/** Few enough for the guest's Rx ring, however long the guest is held up. */
const FRAMES_A_ROUND = 64;
/** SO_RCVBUFFORCE, so that the host's socket drops nothing. */
const LARGE_BUFFER = "setsockopt-int=1:33:16000000";
const PROBE_MS = 500;

/** Sends one round of random frames, and waits for each to come back with its addresses swapped and nothing else changed. */
async function reflect(host: Host, mac: Buffer, length: number, timeout: number): Promise<void> {
  const payloads = Array.from({ length: FRAMES_A_ROUND }, () => randomBytes(length - HEADER_BYTES));
  const framesTo = (to: Buffer, from: Buffer) => payloads.map((data) => Buffer.concat([to, from, ETHERTYPE, data]));
  writeFileSync(join(host.folder, "sent"), Buffer.concat(framesTo(mac, SENDER)));
  writeFileSync(join(host.folder, "returned"), "");
  const ends = ["OPEN:sent,ignoreeof!!OPEN:returned", `INTERFACE:${TAP},${LARGE_BUFFER}`];
  const socat = host.start("socat", "-b", `${length}`, ...ends);
  const expectAllBack = () => {
    const returned = readFileSync(join(host.folder, "returned"));
    expect(framesTo(SENDER, mac).filter((frame) => !returned.includes(frame)).length, "frames missing").toBe(0);
  };
  await vi.waitFor(expectAllBack, { timeout, interval: 20 }).finally(() => socat.stop());
}

/** Waits until the guest sends frames back. From then on, it must return every one of these rounds. */
export async function expectReflected(host: Host, guest: Guest, lengths: number[]): Promise<void> {
  const mac = Buffer.from((await guest.run("cat /sys/class/net/eth0/address")).trim().replaceAll(":", ""), "hex");
  const timeout = PATIENCE_MS / 6;
  await vi.waitFor(() => reflect(host, mac, SHORTEST_FRAME, PROBE_MS), { timeout });
  for (const length of lengths) await reflect(host, mac, length, timeout);
}
