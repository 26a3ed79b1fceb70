import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { complaints, countersDuring, IS_LONG, Lab, sumOf } from "./lab.js";
import type { Guest } from "./rig/guest.js";
import { HOST, IP, ipv4, ipv6, reachHost, receivedIn, TAP } from "./rig/network.js";

const [LEFT, RIGHT] = [2, 3];
const MEGABYTES = IS_LONG ? 20 : 1;
const ends = (address: (station: number) => string) => (own: number, other: number) =>
  `local ${address(own)} remote ${address(other)}`;
/** What follows `ip link add inner`, for a station and the one at the far end. */
const ENCAPSULATIONS: Record<string, (own: number, other: number) => string> = {
  "802.1Q": () => "link eth0 type vlan id 7",
  "802.1ad": () => "link eth0 type vlan protocol 802.1ad id 8",
  VXLAN: (own, other) => `type vxlan id 9 dstport 4789 udpcsum ${ends(ipv4)(own, other)}`,
  Geneve: (_, other) => `type geneve id 9 remote ${ipv6(other)}`,
  GRE: (own, other) => `type gretap csum ${ends(ipv4)(own, other)}`,
  "GRE over IPv6": (own, other) => `type ip6gre ${ends(ipv6)(own, other)}`,
  "IP in IP": (own, other) => `type ipip ${ends(ipv4)(own, other)}`,
  "IP in IPv6": (own, other) => `type ip6tnl mode ipip6 ${ends(ipv6)(own, other)}`,
};
const CONFIG = {
  version: 1,
  vfs: [
    { id: 0, socket: "left.sock", mac: "02:00:00:00:00:02" },
    { id: 5, socket: "right.sock", mac: "02:00:00:00:00:03" },
  ],
};

/** The sum of the checksum errors in the kernel's SNMP tables, where a line of names precedes one of values. */
function checksumErrors(tables: string): number {
  const rows = tables.split("\n").map((line) => line.split(/\s+/));
  const counts = rows.flatMap((names, row) => {
    if (names[0] === "SctpChecksumErrors") return [names[1]];
    return names.flatMap((name, column) => (/^In(Csum|Hdr)Errors$/.test(name) ? [rows[row + 1][column]] : []));
  });
  expect(counts.length).toBeGreaterThan(4);
  return counts.reduce((sum, count) => sum + Number(count), 0);
}

describe("two guests on two VFs, one of them with 6 GiB", () => {
  let lab: Lab;
  let left: Guest;
  let right: Guest;

  const bytesToHost = async () => JSON.parse(await lab.host.run(`ip -j -s link show ${TAP}`))[0].stats64.rx.bytes;
  const spoofed = async () => JSON.parse(/^\{.*/m.exec(await lab.server.ask("counters vf 0"))[0]).txDrops.spoof;

  beforeAll(async () => {
    const options = ["--config", "card.json", "--strict", "--commands"];
    lab = await Lab.start(options, { "card.json": JSON.stringify(CONFIG) });
    [left, right] = await Promise.all([
      lab.bootLinux({ kernel: "stable", megabytes: 6144 }, "left.sock", LEFT),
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
      expect(receivedIn(report).bytes).toBeGreaterThan(0);
      await right.until("! pidof iperf3");
    }
    expect((await bytesToHost()) - before).toBeLessThan(100_000);
    expect([...(await complaints(left)), ...(await complaints(right))]).toEqual([]);
  });

  describe("with Linux checking every checksum", () => {
    const inner = (station: number) => `198.51.100.${station}`;
    const directions = () => [[left, right, RIGHT] as const, [right, left, LEFT] as const];

    /** Sends random bytes from socat to socat, and compares what arrives. */
    async function expectCarried(from: Guest, to: Guest, bytes: number, listen: string, send: string): Promise<void> {
      await to.run(`rm -f /tmp/log; socat -d -d -u ${listen} CREATE:/tmp/got 2>/tmp/log &`);
      await to.until("grep -E 'listening|starting data transfer' /tmp/log");
      const hash = await from.run(`head -c ${bytes} /dev/urandom >/tmp/sent; socat -u ${send}; md5sum </tmp/sent`);
      expect(await to.until(`[ $(stat -c %s /tmp/got) -ge ${bytes} ] && md5sum </tmp/got`)).toBe(hash);
      await to.run("killall -q socat || true");
    }
    const expectStream = (from: Guest, to: Guest, protocol: string, address: string, options = "") =>
      expectCarried(
        from,
        to,
        MEGABYTES << 20,
        `${protocol}-LISTEN:7000,reuseaddr`,
        `-b 65536 OPEN:/tmp/sent ${protocol}-CONNECT:${address}:7000${options}`,
      );

    beforeAll(async () => {
      const modules = "8021q vxlan geneve ip_gre ip6_gre ipip ip6_tunnel sctp";
      // The stable kernel's SCTP needs this one first.
      await left.attempt("modprobe crc32c_generic");
      for (const guest of [left, right]) await guest.run(`ethtool -K eth0 rx off; modprobe -a ${modules}; dmesg -c`);
    });
    afterEach(async () => {
      for (const guest of [left, right]) {
        expect(await complaints(guest)).toEqual([]);
        // A segment with a wrong checksum would be sent again, so the data alone does not show it.
        expect(await guest.run("cat /proc/net/snmp /proc/net/sctp/snmp").then(checksumErrors)).toBe(0);
      }
    });
    afterAll(async () => {
      for (const guest of [left, right]) await guest.run("ethtool -K eth0 rx on");
    });

    test.each(Object.entries(ENCAPSULATIONS))("carry TCP in %s", async (_, kind) => {
      for (const [own, guest, other] of [[LEFT, left, RIGHT] as const, [RIGHT, right, LEFT] as const]) {
        onTestFinished(async () => void (await guest.run(`${IP} link delete inner`)));
        await guest.run(`
          ${IP} link add inner up ${kind(own, other)}
          ${IP} address add ${inner(own)}/24 dev inner`);
      }
      for (const [from, to, station] of directions()) await expectStream(from, to, "TCP4", inner(station));
    });

    test("carry SCTP", async () => {
      for (const [from, to, station] of directions()) await expectStream(from, to, "SCTP4", ipv4(station));
    });

    test("carry TCP with IP options", async () => {
      const recordRoute = ",ip-options=x0707040000000001";
      for (const [from, to, station] of directions()) await expectStream(from, to, "TCP4", ipv4(station), recordRoute);
    });

    test("carry UDP that the card segments", async () => {
      const udpSegment = "setsockopt-int=17:103:1400";
      for (const [from, to, station] of directions()) {
        const send = `-b 14000 OPEN:/tmp/sent UDP4:${ipv4(station)}:7000,${udpSegment}`;
        const sent = await countersDuring(from, () => expectCarried(from, to, 55_555, "UDP4-RECV:7000", send));
        expect(sumOf(sent, /lso_pkts$/)).toBe(4);
      }
    });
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
