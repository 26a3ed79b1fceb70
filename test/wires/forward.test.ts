import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createCaptureWriter } from "../../src/capture/index.js";
import { buildFrame } from "../../src/index.js";
import { createMemifWire } from "../../src/linux/index.js";
import { loadFrames, scratch } from "../capture/files.js";
import { runSplitq, startSplitq } from "../cli/run.js";
import { drain, hex, openNic, roundTrip } from "../support/nic.js";
import { newSocket } from "./sockets.js";
import { eventually, expectStream, first, linkBecomes, numbered } from "./traffic.js";

/** Runs `forward` as the memif server of one NIC for each id. */
async function forwardFor(ids: number[], ...args: string[]) {
  const socket = newSocket();
  const wires = ids.flatMap((id) => ["--wire", `memif-server:${socket},id=${id},secret=hush`]);
  const { child, outcome } = startSplitq(["forward", ...wires, "--json", ...args]);
  const nics = await Promise.all(ids.map((id) => openNic({ wire: createMemifWire({ socket, id, secret: "hush" }) })));
  for (const nic of nics) await linkBecomes(nic, true);
  const stop = async () => {
    child.kill("SIGINT");
    const { status, stdout, stderr } = await outcome;
    expect([status, existsSync(socket), `${stdout}${stderr}`.includes("hush")]).toEqual([0, false, false]);
    return JSON.parse(stdout);
  };
  return { nics, stop };
}

async function answersTo(nic, frames: Uint8Array[], count = frames.length) {
  const answers = roundTrip(nic, frames);
  await eventually(() => answers.push(...drain(nic)) >= count);
  return hex(answers);
}

async function writeCapture(path: string, frames: Uint8Array[]) {
  const writer = await createCaptureWriter(path);
  for (const frame of frames) writer.write(frame);
  await writer.close();
}

test("io passes frames between two wires unchanged, and counts them by wire", async () => {
  const { nics, stop } = await forwardFor([0, 1]);
  await expectStream(first(nics[0]), first(nics[1]), { count: 3000, sizes: [60, 1514, 9000] });
  await expectStream(first(nics[1]), first(nics[0]), { count: 500 });
  const ports = [
    { received: 3000, sent: 500 },
    { received: 500, sent: 3000 },
  ];
  expect(await stop()).toMatchObject({ mode: "io", received: 3500, sent: 3500, dropped: 0, ports });
});

test("macswap swaps the addresses, and the capture has the frames as they came", async () => {
  const path = scratch()("seen.pcap");
  const { nics, stop } = await forwardFor([0], "--mode", "macswap", "--capture", path);
  const [one, other] = ["02:00:00:00:00:0a", "02:00:00:00:00:0b"];
  const frames = (sourceMac, destinationMac) =>
    [60, 9000].map((length) => buildFrame({ sourceMac, destinationMac, length }));
  expect(await answersTo(nics[0], frames(one, other))).toEqual(hex(frames(other, one)));
  await stop();
  expect(hex(await loadFrames(path))).toEqual(hex(frames(one, other)));
});

test("a capture is played to its end, once the other wire has a link", async () => {
  const [path, socket] = [scratch()("in.pcap"), newSocket()];
  const frames = Array.from({ length: 5000 }, (_, number) => numbered(number, [60, 1000]));
  await writeCapture(path, frames);
  const { child, outcome } = startSplitq(["forward", "--wire", `capture:${path}`, "--wire", `memif:${socket}`]);
  await new Promise((resolve) => child.stderr.once("data", resolve));
  const nic = await openNic({ wire: createMemifWire({ socket, role: "server" }) });
  expect(await answersTo(nic, [], frames.length)).toEqual(hex(frames));
  const { status, stdout, stderr } = await outcome;
  expect([status, stdout]).toEqual([0, expect.stringMatching(/in.pcap +5,000 +0\n.* 0 +5,000\n\nDrops: 0\n/)]);
  expect(stderr).toContain(`waiting, as memif:${socket} has no link: nothing listens on`);
});

test("sink counts the frames before a capture's damage, and then fails", async () => {
  const path = scratch()("in.pcap");
  await writeCapture(path, Array(10).fill(numbered(0, [100])));
  writeFileSync(path, readFileSync(path).subarray(0, -5));
  const { status, stdout, stderr } = await runSplitq([
    "forward",
    "--wire",
    `capture:${path}`,
    "--mode",
    "sink",
    "--json",
  ]);
  expect([status, JSON.parse(stdout), stderr]).toMatchObject([
    1,
    { received: 9, sent: 0 },
    expect.stringContaining("in.pcap"),
  ]);
});

test("a client that never finds its server fails at the end, and names the socket", async () => {
  const socket = newSocket();
  const { status, stderr } = await runSplitq(["forward", "--wire", `memif:${socket}`, "--duration", "0.1"]);
  expect([status, stderr]).toEqual([
    1,
    expect.stringContaining(`splitq: memif:${socket} has no link: nothing listens`),
  ]);
});

test.each([
  ["--wire eth0", "It must be one of loopback, tap:NAME, interface:NAME, xdp:NAME, memif:PATH,"],
  ["--wire memif:s,queue=2", '"queue=2" is not one of memif\'s settings: id=N, queues=N'],
  ["--wire memif:s,ring-size=100", "must be a power of two"],
  ["--wire loopback --wire loopback --wire loopback", "one or two wires, not 3"],
  ["--wire tap:a --wire xdp:a", "both wires lead to the same place"],
  ["--wire capture:a.pcap --capture ./a.pcap", "is also a wire's input"],
  ["--wire loopback --mode echo --address 300.1.1.1", "is not an IP address"],
])("%s is wrong usage", async (args, message) => {
  const { status, stderr } = await runSplitq(["forward", ...args.split(" ")]);
  expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
});
