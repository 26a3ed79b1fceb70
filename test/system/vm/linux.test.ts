import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { complaints, counters, countersDuring, IS_LONG, Lab, rig, sumOf } from "./lab.js";
import type { Guest } from "./rig/guest.js";
import { Host } from "./rig/host.js";
import { bringUp, GUEST, HOST, iperf, ipv4, ipv6, reachHost, SOCKET, TAP } from "./rig/network.js";

const RUNS = [
  { kernel: "stable", kind: "PF", options: [] },
  { kernel: "stable", kind: "VF", options: ["--vf", "--mapped-doorbells"] },
  { kernel: "newest", kind: "PF", options: ["--mapped-doorbells"] },
  { kernel: "newest", kind: "VF", options: ["--vf"] },
] as const;

const SHORT = "--bytes 8M";
const busyRxQueues = (counts) =>
  Object.keys(counts).filter((name) => /^rx_q-\d+_pkts$/.test(name) && counts[name] > 50);

describe.each(RUNS)("Linux idpf, $kernel kernel, $kind", ({ kernel, kind, options }) => {
  let lab: Lab;
  let guest: Guest;

  async function reconfigure(command: string): Promise<void> {
    await guest.run(command);
    await reachHost(guest);
  }
  const manyFlows = () =>
    countersDuring(guest, async () => {
      await lab.host.run(`bash -c 'for port in {1..256}; do echo >/dev/udp/${ipv4(GUEST)}/$port; done'`);
      await reachHost(guest);
    });

  beforeAll(async () => {
    lab = await Lab.start(["--socket", SOCKET, "--strict", "--commands", ...options]);
    guest = await lab.bootLinux({ kernel });
  });
  afterEach(async () => {
    expect(await complaints(guest)).toEqual([]);
    expect(await lab.findings()).toEqual({});
  });
  afterAll(() => lab?.host.close());

  test("pings over IPv4 and IPv6", async () => {
    for (const address of [ipv4(HOST), ipv6(HOST)]) {
      expect(await guest.run(`ping -c 5 -A ${address}`)).toContain(" 0% packet loss");
    }
  });

  test("runs iperf3 both ways with TSO", async () => {
    for (const address of [ipv4(HOST), ipv6(HOST)]) {
      const sent = await countersDuring(guest, () => iperf(lab.host, guest, SHORT, address));
      expect(sumOf(sent, /lso_pkts$/)).toBeGreaterThan(0);
      expect((await iperf(lab.host, guest, `${SHORT} --reverse`, address)).bytes).toBeGreaterThan(0);
    }
  });

  const megabytes = kind === "PF" || IS_LONG ? 100 : 25;
  test(`carries ${megabytes} MB each way intact`, () => lab.expectRoundTrip(guest, megabytes));

  // The host trusts a checksum request from a TAP. Only when it forwards the frame does it carry the request out.
  test("leaves the host checksum and segmentation requests that it can finish", async () => {
    const beyond = await Host.create(rig.tools);
    onTestFinished(() => beyond.close());
    await lab.host.run(`
      ip link add near type veth peer name far netns ${beyond.pid}
      ethtool -K near tx off
      ip address add 198.51.100.1/24 dev near
      ip link set near up
      echo 1 >/proc/sys/net/ipv4/ip_forward`);
    await beyond.run(
      "ip address add 198.51.100.2/24 dev far; ip link set far up; ip route add default via 198.51.100.1",
    );
    await guest.run(`ip route add default via ${ipv4(HOST)}`);
    await lab.expectRoundTrip(guest, 2, GUEST, beyond);
  });

  test("spreads flows over its Rx queues as ethtool -X says", async () => {
    expect(busyRxQueues(await manyFlows())).toHaveLength(2);
    const key = Array(52).fill("6d").join(":");
    await guest.run(`ethtool -X eth0 weight 0 1 hkey ${key}`);
    expect(await guest.run("ethtool -x eth0")).toContain(key);
    expect(busyRxQueues(await manyFlows())).toEqual(["rx_q-1_pkts"]);
    await guest.run("ethtool -X eth0 default");
  });

  test.runIf(kernel === "newest")("steers a flow with ethtool -N", async () => {
    await guest.run("ethtool -K eth0 ntuple on");
    for (const queue of [0, 1]) {
      await guest.run(`ethtool -N eth0 flow-type udp4 src-ip ${ipv4(HOST)} action ${queue} loc 1`);
      expect(busyRxQueues(await manyFlows())).toEqual([`rx_q-${queue}_pkts`]);
      await guest.run("ethtool -N eth0 delete 1");
    }
  });

  test("takes the link down and up", async () => {
    await guest.run("ip link set eth0 down");
    await expect(lab.host.run(`busybox ping -c 1 -W 1 ${ipv4(GUEST)}`)).rejects.toThrow("100% packet loss");
    await reconfigure("ip link set eth0 up");
  });

  test("follows the wire's link", async () => {
    await lab.server.ask("link down");
    await guest.until("grep 0 /sys/class/net/eth0/carrier");
    await lab.server.ask("link up");
    await reachHost(guest);
  });

  test("carries frames of MTU 9000", async () => {
    await reconfigure("ip link set eth0 mtu 9000");
    const pinged = await countersDuring(guest, () => guest.run(`ping -c 3 -A -s 8972 ${ipv4(HOST)}`));
    expect(sumOf(pinged, /^rx_q-\d+_bytes$/)).toBeGreaterThan(3 * 8972);
    await lab.expectRoundTrip(guest, 2);
    await reconfigure("ip link set eth0 mtu 1500");
  });

  test.each([
    ["-L eth0 combined 1", "-l", /Current[\s\S]*Combined:\s+1\n/],
    ["-L eth0 combined 4", "-l", /Current[\s\S]*Combined:\s+4\n/],
    ["-G eth0 rx 128 tx 128", "-g", /Current[\s\S]*RX:\s+128\n[\s\S]*TX:\s+128\n/],
    ["-G eth0 rx 1024 tx 1024", "-g", /Current[\s\S]*RX:\s+1024\n/],
    ["-C eth0 adaptive-rx off adaptive-tx off rx-usecs 200 tx-usecs 0", "-c", /rx-usecs:\s+200\n/],
    ["-K eth0 tso off gso off tx off rx off rxhash off", "-k", /tx-checksumming: off/],
    ["-K eth0 tso on gso on tx on rx on rxhash on", "-k", /tcp-segmentation-offload: on/],
  ])("passes traffic after ethtool %s", async (change, query, setting) => {
    await reconfigure(`ethtool ${change}`);
    expect(await guest.run(`ethtool ${query} eth0`)).toMatch(setting);
    await lab.expectRoundTrip(guest, 1);
  });

  test.each(["off", "on"])("receives with header split %s", async (state) => {
    await reconfigure(`ethtool -G eth0 tcp-data-split ${state}`);
    const received = await countersDuring(guest, () => lab.expectDownload(guest, 1));
    expect(received["rx-hsplit"] > 0).toBe(state === "on");
  });

  test("receives a file intact in coalesced packets", async () => {
    await reconfigure("ethtool -K eth0 rx-gro-hw on");
    const received = await countersDuring(guest, () => lab.expectDownload(guest, 10));
    expect(sumOf(received, /gro_hw_pkts$/)).toBeGreaterThan(0);
  });

  test("filters by MAC address unless promiscuous", async () => {
    const pingsReceived = async (mac: string) => {
      const ping = `ip neighbour replace ${ipv4(9)} lladdr ${mac} dev ${TAP}; busybox ping -c 20 -i 0.001 -W 1 -s 1400 ${ipv4(9)} || true`;
      return Math.floor(sumOf(await countersDuring(guest, () => lab.host.run(ping)), /^rx_q-\d+_bytes$/) / (20 * 1400));
    };
    expect(await pingsReceived("02:00:00:00:09:09")).toBe(0);
    await guest.run("ip link set eth0 promisc on");
    await expect.poll(() => pingsReceived("02:00:00:00:09:09"), { timeout: 30_000 }).toBe(1);
    await guest.run("ip link set eth0 promisc off");
    await reconfigure("ip link set eth0 address 02:00:00:00:09:10; ip neigh flush dev eth0");
  });

  test("reports the card's counters, with no errors", async () => {
    await guest.until("ethtool -S eth0 | grep 'rx-unicast_pkts: [1-9]'");
    const counts = await counters(guest);
    expect(counts["tx-unicast_pkts"]).toBeGreaterThan(0);
    expect(sumOf(counts, /csum_errors|bad_descs|skb_drops/)).toBe(0);
  });

  test("goes on after a suspend to idle in the middle of traffic", async () => {
    const flood = lab.host.start("busybox", "ping", "-q", "-i", "0.002", ipv4(GUEST));
    onTestFinished(async () => void (await flood.stop()));
    await guest.run(`
      echo platform >/sys/power/pm_test
      echo 1 >/sys/module/suspend/parameters/pm_test_delay
      for round in $(seq ${IS_LONG ? 10 : 1}); do echo freeze >/sys/power/state; done`);
    expect(await guest.run("dmesg")).toContain("PM: suspend exit");
    await lab.expectRoundTrip(guest, 2);
  });

  test("works after the module is reloaded, and after a reboot", async () => {
    await guest.run("rmmod idpf");
    await bringUp(guest, "idpf");
    expect(await complaints(guest)).toEqual([]);
    await guest.reboot();
    await guest.run("dmesg -c");
    await bringUp(guest, "idpf");
    await lab.expectRoundTrip(guest, 1);
  });
});
