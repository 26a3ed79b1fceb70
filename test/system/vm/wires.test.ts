import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { loadFrames } from "../../capture/files.js";
import { COMMAND } from "../../cli/run.js";
import { complaints, rig } from "./lab.js";
import { Guest } from "./rig/guest.js";
import { Host } from "./rig/host.js";
import { configureTap, GUEST, HOST, IP, ipv4, TAP, vfioUserCard } from "./rig/network.js";
import { PATIENCE_MS, type Process } from "./rig/process.js";

/** The guest has one card for each, from eth0 on. */
const WIRES = ["interface:near", "xdp:near2", "memif-server:memif.sock", "capture:sent.pcap", "loopback"];
const MEGABYTES = 3;

describe("serve --wire", () => {
  let host: Host;
  let farEnd: Host;
  let guest: Guest;
  let servers: Process[];

  const splitq = (...words: string[]) => host.start(process.execPath, COMMAND, ...words);

  /** Moves the guest's address to this card. */
  const use = (card: number) =>
    guest.run(`
      for each in $(ls /sys/class/net | grep eth); do ${IP} address flush dev $each; done
      ${IP} address add ${ipv4(GUEST)}/24 dev eth${card}
      ${IP} link set eth${card} up`);

  async function expectRoundTrip(peer: Host): Promise<void> {
    const hash = await peer.run(`head -c ${MEGABYTES}000000 /dev/urandom | tee file | md5sum`);
    await guest.until(`ping -c 1 -W 1 ${ipv4(HOST)}`);
    expect(await guest.run(`wget -qO- http://${ipv4(HOST)}/file | tee /tmp/file | md5sum`)).toBe(hash);
    expect(await peer.run(`busybox wget -qO- http://${ipv4(GUEST)}/file | md5sum`)).toBe(hash);
    expect(await complaints(guest)).toEqual([]);
  }

  beforeAll(async () => {
    [host, farEnd] = await Promise.all([Host.create(rig.tools), Host.create(rig.tools)]);
    for (const suffix of ["", "2"]) {
      await host.run(`ip link add near${suffix} up type veth peer name far${suffix} netns ${farEnd.pid}`);
      await farEnd.run(`ip link set far${suffix} up`);
    }
    for (const each of [host, farEnd]) each.start("busybox", "httpd", "-f");
    servers = WIRES.map((wire, card) => splitq("serve", "--socket", `${card}.sock`, "--strict", "--wire", wire));
    for (const server of servers) await server.expect(/vfio-user-pci/);
    guest = await Guest.boot(rig, host, {
      kernel: "stable",
      card: WIRES.flatMap((_, card) => vfioUserCard(`${card}.sock`)),
    });
    // Binding one card at a time fixes their names.
    await guest.run(`
      echo 0 >/sys/bus/pci/drivers_autoprobe; modprobe idpf; httpd -h /tmp; card=0
      for device in $(grep -l 0x1452 /sys/bus/pci/devices/*/device | cut -d/ -f6); do
        echo $device >/sys/bus/pci/drivers/idpf/bind
        until [ -e /sys/class/net/eth$card ]; do sleep 0.05; done
        card=$((card + 1))
      done
      dmesg -c`);
  });
  afterAll(() => Promise.all([host?.close(), farEnd?.close()]));

  test.each([
    ["an interface through AF_PACKET", 0, "far"],
    // AF_XDP cannot tell that a frame's checksum was left open.
    ["an interface through AF_XDP", 1, "far2"],
  ])("carries a file over %s", async (_, card, far) => {
    await farEnd.run(`ip address flush dev far; ethtool -K far2 tx off; ip address add ${ipv4(HOST)}/24 dev ${far}`);
    await use(card);
    await expectRoundTrip(farEnd);
  });

  test("has no link until a memif peer comes, and then carries a file", async () => {
    await use(2);
    expect(await guest.run("cat /sys/class/net/eth2/carrier")).toBe("0\n");
    splitq("forward", "--wire", "memif:memif.sock", "--wire", `tap:${TAP}`);
    await vi.waitFor(() => configureTap(host), { timeout: PATIENCE_MS, interval: 200 });
    await expectRoundTrip(host);
  });

  test("writes what the guest sends to a capture", async () => {
    await use(3);
    await guest.until("grep 1 /sys/class/net/eth3/carrier");
    await guest.attempt(`arping -c 1 -w 1 -I eth3 ${ipv4(77)}`);
    await guest.run("ip link set eth3 down");
    expect(await servers[3].stop("SIGINT")).toBe(0);
    const requests = (await loadFrames(join(host.folder, "sent.pcap"))).filter((frame) => frame[13] === 0x06);
    expect(requests.map((frame) => frame.subarray(38, 42).join("."))).toEqual([ipv4(77)]);
  });

  test("brings the guest's broadcasts back over a loopback", async () => {
    await use(4);
    await guest.until(`arping -c 1 -w 1 -I eth4 ${ipv4(77)}; ethtool -S eth4 | grep 'rx_q-.*_pkts: [1-9]'`);
  });
});
