import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { scratch } from "../../capture/files.js";
import { COMMAND } from "../../cli/run.js";
import { joinByVeth, newHost, SPLITQ } from "./lab.js";

const manual = readFileSync(new URL("../../../docs/traffic.md", import.meta.url), "utf8");
const [enter, ...steps] = [...manual.matchAll(/^```sh\n(.*?)^```$/gms)].map(([, commands]) => commands);

test("the manual's commands build a Linux router from nothing, and measure it", async () => {
  const splitq = scratch()("splitq");
  writeFileSync(splitq, '#!/bin/sh\nexec "$SPLITQ_NODE" "$SPLITQ_MAIN" "$@" --json\n', { mode: 0o755 });
  const env = {
    ...process.env,
    PATH: `${dirname(splitq)}:${process.env.PATH}`,
    SPLITQ_NODE: process.execPath,
    SPLITQ_MAIN: COMMAND,
  };
  // The kernel's own count of the IPv4 packets that it has forwarded.
  const forwarded = "ip netns exec router grep '^Ip: [0-9]' /proc/net/snmp | cut -d ' ' -f 7";
  const script = [...steps.slice(0, 2), forwarded, ...steps.slice(2)].join("\n");
  // Nothing but the manual's first command stands between the others and the host's network.
  expect(enter).toMatch(/^unshare .*--net --mount sh\n$/);
  const [program, ...args] = enter.trim().split(" ");
  const { stdout } = await promisify(execFile)(program, [...args, "-ec", script], { env, timeout: 100_000 });
  const [first, search, count, ipv6, slow] = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

  const whole = { sent: 1000, received: 1000, lost: 0, corrupt: 0, duplicated: 0 };
  expect(first).toMatchObject(whole);
  expect(ipv6).toMatchObject({ ...whole, traffic: { ip: 6 } });
  expect(search.results.map(({ size, pps }) => [size, pps > 0])).toEqual([
    [64, true],
    [1518, true],
  ]);
  // Each run begins with a frame that teaches the router the destination.
  const runs = [first, ...search.results.flatMap(({ trials }) => trials)];
  const learning = count - runs.reduce((total, { sent }) => total + sent, 0);
  expect(learning).toBeGreaterThanOrEqual(runs.length);
  expect(learning).toBeLessThan(runs.length + 15);

  // The shaper counts 1514 bytes a frame. A busy machine can only lower the result.
  expect(slow.results[0].pps).toBeGreaterThan(0);
  expect(slow.results[0].pps).toBeLessThan((1.05 * 100e6) / (1514 * 8));
});

test("a Linux bridge learns both ends, and carries tagged TCP from AF_PACKET to AF_XDP", async () => {
  const [tester, device] = [await newHost(), await newHost()];
  await joinByVeth(tester, "left", device, "a");
  await joinByVeth(tester, "right", device, "b");
  await device.run(`
    ip link add name br type bridge
    for port in a b; do ip link set dev $port master br; done
    ip link set dev br up`);
  const wires = ["--wire", "interface:left", "--wire", "xdp:right", "--gateway", "198.19.0.2"];
  const frames = ["--protocol", "tcp", "--vlan", "7", "--size", "80-1518", "--flows", "100"];
  const run = tester.start(...SPLITQ, "generate", ...wires, ...frames, "--rate", "10kpps", "--count", "200", "--json");
  const report = JSON.parse(/^\{.*/m.exec(await run.finished())[0]);
  expect(report).toMatchObject({ sent: 200, received: 200, corrupt: 0, duplicated: 0 });
  expect((await device.run("bridge fdb show br br")).match(/^02:73:71:\S+ dev [ab] master/gm)).toHaveLength(2);
});
