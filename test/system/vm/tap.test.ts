import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { loadFrames } from "../../capture/files.js";
import { COMMAND } from "../../cli/run.js";
import { rig } from "./lab.js";
import { Host } from "./rig/host.js";
import { configureTap, GUEST, ipv4, SOCKET, startCard, TAP } from "./rig/network.js";

const NEIGHBOUR = `ip neighbour add ${ipv4(GUEST)} lladdr 02:00:00:00:00:02 dev ${TAP}`;
const SERVE = [process.execPath, COMMAND, "serve", "--socket", SOCKET, "--tap"];

async function newHost(): Promise<Host> {
  const host = await Host.create(rig.tools);
  onTestFinished(() => host.close());
  return host;
}

async function startResponder(workers: number, idleTaps: string[] = []) {
  const host = await newHost();
  const script = join(import.meta.dirname, "responder.mjs");
  const responder = host.start(process.execPath, script, TAP, `${workers}`, ...idleTaps);
  await responder.expect(/ready/);
  await configureTap(host);
  await host.run(NEIGHBOUR);
  return { host, responder };
}

/** With a deadline, ping goes on until it has this many replies, however late some are. */
async function expectReplies(host: Host, count: number, size = 56): Promise<void> {
  const report = await host.run(`ping -q -A -i 0 -w 60 -c ${count} -s ${size} ${ipv4(GUEST)}`);
  expect(Number(/(\d+) received/.exec(report)?.[1])).toBeGreaterThanOrEqual(count);
  expect(report).not.toMatch(/duplicates|corrupted|errors/);
}

test.each([0, 1])("the library answers the host's pings over a TAP, with %i workers", async (workers) => {
  const { host, responder } = await startResponder(workers);
  // Enough for many collections to fall inside a wait for frames.
  await expectReplies(host, 20_000);
  await expectReplies(host, 500, 8972);
  const counter = async (name: string) => Number(await host.run(`nstat -asz ${name} | awk 'NR == 2 { print $2 }'`));
  const sent = await counter("IcmpOutEchos");
  expect(sent).toBeGreaterThan(20_000);
  await expect.poll(() => counter("IcmpInEchoReps"), { timeout: 30_000 }).toBe(sent);
  expect(await responder.stop("SIGINT")).toBe(0);
  await expect(host.run(`ip link show ${TAP}`)).rejects.toThrow("does not exist");
});

test("idle wires do not hold up a busy one, though Node's pool has fewer threads", async () => {
  const { host, responder } = await startResponder(0, ["a", "b", "c", "d", "e", "f", "g", "h"]);
  await expectReplies(host, 20_000);
  expect(await responder.stop("SIGINT")).toBe(0);
});

test("the library's receive fails with a message when its TAP is deleted", async () => {
  const { host, responder } = await startResponder(0);
  await host.run(`ip link delete ${TAP}`);
  expect([await responder.exited, responder.output]).toEqual([1, expect.stringContaining(`${TAP} has gone`)]);
});

test("serve attaches to a TAP that exists, captures its traffic and leaves it there", async () => {
  const host = await newHost();
  await host.run(`ip tuntap add ${TAP} mode tap`);
  const server = await startCard(host, ["--socket", SOCKET, "--capture", "wire.pcap"]);
  await host.run(`${NEIGHBOUR}; busybox ping -c 1 -W 1 -s 1000 ${ipv4(GUEST)} || true`);
  const pings = async () => (await loadFrames(join(host.folder, "wire.pcap"))).filter((frame) => frame.length === 1042);
  await expect.poll(pings, { timeout: 30_000 }).toHaveLength(1);
  expect(await server.stop("SIGINT")).toBe(0);
  await host.run(`ip link show ${TAP}`);
});

test("a TAP's name may have 15 characters", async () => {
  const host = await newHost();
  await host.start(...SERVE, "fifteen-letters").expect(/Serving/);
  expect(await host.run("ip link")).toContain("fifteen-letters:");
});

test.each([
  ["rights are missing", ["setpriv", "--bounding-set=-net_admin", ...SERVE, TAP], /not permitted; run as root, or/],
  ["the name is another kind of interface's", [...SERVE, "lo"], /an interface of another kind has that name/],
  ["the capture's disk is full", [...SERVE, TAP, "--capture", "/dev/full"], /\/dev\/full: no space left on device/],
])("serve says so when %s", async (_, command, message) => {
  const server = (await newHost()).start(...command);
  expect([await server.exited, server.output]).toEqual([1, expect.stringMatching(message)]);
});

test("serve ends with a message when its TAP is deleted", async () => {
  const host = await newHost();
  const server = await startCard(host, ["--socket", SOCKET]);
  await host.run(`ip link delete ${TAP}`);
  expect([await server.exited, server.output]).toEqual([1, expect.stringContaining(`${TAP} has gone`)]);
});
