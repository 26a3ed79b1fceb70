import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { complaints, Lab } from "./lab.js";
import type { Guest } from "./rig/guest.js";
import { HOST, ipv4, reachHost, receivedBitsPerSecond, TAP } from "./rig/network.js";

const [LEFT, RIGHT] = [2, 3];
const CONFIG = {
  version: 1,
  vfs: [
    { id: 0, socket: "left.sock", mac: "02:00:00:00:00:02" },
    { id: 5, socket: "right.sock", mac: "02:00:00:00:00:03" },
  ],
};

describe("two guests on two VFs", () => {
  let lab: Lab;
  let left: Guest;
  let right: Guest;

  const bytesToHost = async () => JSON.parse(await lab.host.run(`ip -j -s link show ${TAP}`))[0].stats64.rx.bytes;
  const spoofed = async () => JSON.parse(/^\{.*/m.exec(await lab.server.ask("counters vf 0"))[0]).txDrops.spoof;

  beforeAll(async () => {
    const options = ["--config", "card.json", "--strict", "--commands"];
    lab = await Lab.start(options, { "card.json": JSON.stringify(CONFIG) });
    [left, right] = await Promise.all([
      lab.bootLinux({ kernel: "stable" }, "left.sock", LEFT),
      lab.bootLinux({ kernel: "newest" }, "right.sock", RIGHT),
    ]);
  });
  afterAll(() => lab?.host.close());

  test("ping each other and run iperf3 both ways, and the wire sees none of it", async () => {
    expect(await left.run(`ping -c 5 -A ${ipv4(RIGHT)}`)).toContain(" 0% packet loss");
    const before = await bytesToHost();
    for (const direction of ["", "--reverse"]) {
      await right.run("rm -f /tmp/iperf; iperf3 --server --one-off --forceflush >/tmp/iperf &");
      await right.until("grep listening /tmp/iperf");
      const report = await left.run(`iperf3 --json --client ${ipv4(RIGHT)} --bytes 16M ${direction}`);
      expect(receivedBitsPerSecond(report)).toBeGreaterThan(0);
      await right.until("! pidof iperf3");
    }
    expect((await bytesToHost()) - before).toBeLessThan(100_000);
    expect([...(await complaints(left)), ...(await complaints(right))]).toEqual([]);
  });

  test("a forged source address is dropped and counted", async () => {
    const before = await spoofed();
    const ping = await left.attempt(`
      modprobe macvlan
      ip link add link eth0 name forged address 02:00:00:00:00:66 type macvlan
      echo 1 >/proc/sys/net/ipv6/conf/forged/disable_ipv6
      ip link set forged up
      arping -c 3 -w 1 -I forged -s ${ipv4(LEFT)} ${ipv4(HOST)}`);
    expect(ping.output).toContain("Received 0");
    expect(await spoofed()).toBeGreaterThan(before);
    expect(await lab.host.run(`ip neighbour show dev ${TAP}`)).not.toContain("02:00:00:00:00:66");
  });

  test("killing one in the middle of traffic leaves the other's transfer whole", async () => {
    await right.run(`ping -q -i 0.005 ${ipv4(LEFT)} &`);
    lab.host.start("busybox", "ping", "-q", "-i", "0.001", ipv4(LEFT));
    const hash = lab.offerFile(30);
    await right.run(`wget -qO /tmp/file http://${ipv4(HOST)}/file &`);
    await right.until("test -s /tmp/file");
    await left.qemu.stop();
    expect(await right.until("! pidof wget && md5sum /tmp/file")).toContain(hash);
    await reachHost(right);
    await lab.expectRoundTrip(right, 5, RIGHT);
    expect(await complaints(right)).toEqual([]);
    expect(await lab.findings()).toEqual({});
  });
});
