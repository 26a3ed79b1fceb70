import { readFileSync } from "node:fs";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { buildFrame } from "../../support/frames.js";
import { expectReflected } from "./frames.js";
import { complaints, countersDuring, IS_LONG, Lab, sumOf } from "./lab.js";
import type { Guest } from "./rig/guest.js";
import { GUEST, HOST, IP, ipv4, ipv6, reachHost, SOCKET, TAP } from "./rig/network.js";

const GIB = 2 ** 30;
const MEGABYTES = 6144;
/** On q35, this much of a large guest's RAM lies below 4 GiB on the bus, and the rest of the file above. */
const LOW_RAM = 2 * GIB;
const RUNS = [
  { name: "a PF with 8 windows", options: ["--ram-windows", "8"], cpus: 2 },
  ...(IS_LONG ? [{ name: "a VF and 8 processors", options: ["--vf", "--ram-windows", "16"], cpus: 8 }] : []),
];

describe.each(RUNS)("the newest Linux with 6 GiB in a file on tmpfs, on $name", ({ options, cpus }) => {
  let lab: Lab;
  let guest: Guest;

  const answerTo = async (command: string) => JSON.parse(/^\{.*/m.exec(await lab.server.ask(command))[0]);

  beforeAll(async () => {
    lab = await Lab.start(["--socket", SOCKET, "--strict", "--commands", ...options]);
    guest = await lab.bootLinux({ kernel: "newest", cpus, megabytes: MEGABYTES, ramFolder: "/dev/shm" });
  });
  afterEach(async () => {
    expect(await complaints(guest)).toEqual([]);
    expect(await lab.findings()).toEqual({});
  });
  afterAll(() => lab?.host.close());

  test("moves a file through buffers above 4 GiB, while their windows are evicted", async () => {
    const before = await answerTo("windows");
    await lab.expectRoundTrip(guest, IS_LONG ? 200 : 30);
    expect((await answerTo("windows")).evicted - before.evicted).toBeGreaterThan(10);
    const maps = readFileSync(`/proc/${lab.server.child.pid}/maps`, "utf8");
    const offsets = [...maps.matchAll(/ rw-s (\w+) .*\/dev\/shm\//g)].map(([, offset]) => Number.parseInt(offset, 16));
    expect(offsets.length).toBeGreaterThan(0);
    expect(Math.min(...offsets)).toBeGreaterThanOrEqual(LOW_RAM);
  });

  test("leaves alone a plain datagram to port 4789 that looks like VXLAN", async () => {
    const listener = lab.host.start("sh", "-c", "socat -d -d -u UDP-RECVFROM:4789 - | od -An -v -tx1 | tr -d ' \\n'");
    await listener.expect(/receiving on/);
    const inner = Buffer.from(buildFrame({ l4: "tcp", payload: 100 }));
    const INNER_TCP_CHECKSUM = 50;
    inner.writeUInt16BE(0x1234, INNER_TCP_CHECKSUM);
    const datagram = Buffer.concat([Buffer.from("0800000000002a00", "hex"), inner]);
    await guest.run(`echo ${datagram.toString("base64")} | base64 -d | socat -u - UDP:${ipv4(HOST)}:4789`);
    expect(await listener.finished()).toContain(datagram.toString("hex"));
  });

  test("merges IPv6 segments", async () => {
    await guest.run("ethtool -K eth0 rx-gro-hw on");
    await reachHost(guest);
    const hash = lab.offerFile(5);
    const received = await countersDuring(guest, async () => {
      expect(await guest.run(`wget -qO- http://[${ipv6(HOST)}]/file | md5sum`)).toContain(hash);
    });
    expect(sumOf(received, /gro_hw_pkts$/)).toBeGreaterThan(0);
    await guest.run("ethtool -K eth0 rx-gro-hw off");
    await reachHost(guest);
  });

  test("is left alone by the card while Bus Master Enable is clear", async () => {
    const BUS_MASTER = 4;
    const setBit = (value: number) =>
      `setpci -s $(basename $(readlink /sys/class/net/eth0/device)) COMMAND=${value}:${BUS_MASTER}`;
    const received = "cat /sys/class/net/eth0/statistics/rx_packets";
    await reachHost(guest);
    const flood = lab.host.start("busybox", "ping", "-q", "-i", "0.01", ipv4(GUEST));
    onTestFinished(async () => void (await flood.stop()));
    // The ping's doorbell is rung meanwhile, and its frame must go out once the bit is set.
    const output = await guest.run(`
      ${setBit(0)}
      ping -c 1 -W 30 ${ipv4(HOST)} >/tmp/ping &
      sleep 0.3; ${received}; sleep 0.3; ${received}; grep -c 'bytes from' /tmp/ping || true
      ${setBit(BUS_MASTER)}
      wait $!`);
    const [before, after, answers] = output.split("\n");
    expect([after, answers]).toEqual([before, "0"]);
  });

  describe("its PTP clock", () => {
    /** What `phc_ctl` read, in seconds, and when by the guest's own clock. */
    async function readings(commands: string) {
      const lines = (await guest.run(`phc_ctl eth0 -- ${commands}`)).matchAll(/\[([\d.]+)\]: clock time is ([\d.]+)/g);
      return [...lines].map(([, at, time]) => ({ at: Number(at), time: Number(time) }));
    }
    /** An emulated guest on a busy host may be held up this long between two steps. */
    const SLACK_SECONDS = 30;

    test("starts at the time of day", async () => {
      const capabilities = await guest.run("ethtool -T eth0");
      expect(capabilities).toMatch(/hardware-transmit[\s\S]*hardware-receive[\s\S]*hardware-raw-clock/);
      const [{ time }] = await readings("get");
      expect(Math.abs(time - Date.now() / 1000)).toBeLessThan(SLACK_SECONDS);
    });

    test("is set and stepped by phc_ctl, and goes on over a save and a load", async () => {
      const [set, stepped] = await readings("set 1000 get adj 500 get");
      await lab.server.ask("reload");
      const [loaded] = await readings("get");
      for (const [{ time }, least] of [
        [set, 1000],
        [stepped, 1500],
        [loaded, stepped.time],
      ] as const) {
        expect(time - least).toBeGreaterThanOrEqual(0);
        expect(time - least).toBeLessThan(SLACK_SECONDS);
      }
    });

    test("is tuned by phc_ctl", async () => {
      // Being held up only makes the time between two readings longer, so each bound is one that a delay cannot break.
      const fast = await readings("freq 400000000 get wait 0.5 get");
      expect(fast[1].time - fast[0].time).toBeGreaterThan(0.5 * 1.39);
      const slow = await readings("freq -400000000 get get wait 0.5 get freq 0");
      expect(slow[2].time - slow[1].time).toBeLessThan((slow[2].at - slow[0].at + 0.002) * 0.61);
    });

    test("is brought to the host's time by ptp4l, on hardware timestamps", async () => {
      const quick = "-m -q --logSyncInterval -3 --logMinDelayReqInterval -3 --logAnnounceInterval -2";
      const patient = "--tx_timestamp_timeout 5000 --announceReceiptTimeout 40 --sanity_freq_limit 0";
      // The host's end only serves its time: it runs free, and lacks the right to change a clock.
      const serving = "-S --free_running 1 --BMCA noop --serverOnly 1 --uds_address ptp4l --uds_ro_address ptp4l-ro";
      const command = `setpriv --bounding-set=-sys_time ptp4l -i ${TAP} ${quick} ${patient} ${serving}`;
      const source = lab.host.start(...command.split(" "));
      onTestFinished(async () => void (await source.stop()));
      await guest.run(
        `phc_ctl eth0 set 1000; ptp4l -i eth0 -H -s --summary_interval -3 ${quick} ${patient} >/tmp/ptp4l 2>&1 &`,
      );
      // Locked, and within a millisecond, eight times.
      const log = await guest.until("cat /tmp/ptp4l; [ $(grep -cE 'offset +-?[0-9]{1,6} s2' /tmp/ptp4l) -ge 8 ]");
      await guest.run("kill $(pidof ptp4l)");
      expect(log).toContain("selected /dev/ptp0 as PTP clock");
      expect(log).not.toMatch(/timed out|without timestamp|FAULT|failed/);
      const [{ time }] = await readings("get freq 0");
      expect(Math.abs(time - Date.now() / 1000)).toBeLessThan(SLACK_SECONDS);
      await guest.until("! pidof ptp4l");
    });
  });

  describe("XDP", () => {
    /** Runs `xdp-bench` with its program attached in the driver, and returns what it printed. */
    async function withProgram(mode: string, action: () => Promise<unknown>): Promise<string> {
      await guest.run(`xdp-bench ${mode} >/tmp/xdp 2>&1 &`);
      try {
        await guest.until(`cat /tmp/xdp; ${IP} link show eth0 | grep ' xdp ' && grep 1 /sys/class/net/eth0/carrier`);
        await action();
      } finally {
        await guest.until("! kill -INT $(pidof xdp-bench)");
      }
      await reachHost(guest);
      return guest.run("cat /tmp/xdp");
    }
    const reflected = (...lengths: number[]) => expectReflected(lab.host, guest, lengths);
    /** Rounds that hold more frames than the rings have slots. */
    const wrapping = (length: number): number[] => Array(IS_LONG ? 50 : 10).fill(length);

    test("XDP_PASS carries a file", async () => {
      const report = await withProgram("pass eth0", () => lab.expectRoundTrip(guest, 2));
      expect(report).toMatch(/Packets received *: [1-9]/);
    });

    test("XDP_DROP drops", async () => {
      const ping = () => lab.host.run(`busybox ping -c 20 -i 0.01 -W 1 ${ipv4(GUEST)}`);
      const report = await withProgram("drop eth0", () => expect(ping()).rejects.toThrow("100% packet loss"));
      expect(report).toMatch(/Rx dropped *: [1-9]/);
    });

    test("XDP_TX returns frames of up to 9,014 bytes", async () => {
      await guest.run("ip link set eth0 mtu 9000");
      onTestFinished(async () => void (await guest.run("ip link set eth0 mtu 1500")));
      await withProgram("tx eth0", () => reflected(60, 1514, 4097, ...wrapping(9014)));
    });

    test("XDP_REDIRECT returns frames", () => withProgram("redirect eth0 eth0", () => reflected(...wrapping(1514))));

    test("a zero-copy AF_XDP socket returns frames", async () => {
      await withProgram("xsk-tx eth0 --copy-mode zero-copy --poll", () => reflected(61, ...wrapping(1514)));
      await lab.expectRoundTrip(guest, 2);
    });
  });

  test("carries traffic as the port of a bridge", async () => {
    await guest.run(`
      modprobe bridge
      ${IP} link add br0 address 02:00:00:00:0b:01 type bridge
      ${IP} link set eth0 master br0
      ${IP} address flush dev eth0
      ${IP} address add ${ipv4(GUEST)}/24 dev br0
      ${IP} link set br0 up`);
    await reachHost(guest);
    await lab.expectRoundTrip(guest, 5);
  });
});
