import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { complaints, countersDuring, Lab, rig } from "./lab.js";
import { Guest } from "./rig/guest.js";
import { bringUp, HOST, ipv4, reachHost, SOCKET, TAP, vfioUserCard } from "./rig/network.js";

const CONFIG = { version: 1, pf: { socket: SOCKET }, vfs: [{ id: 0, socket: "vf.sock" }] };

/** The guests take turns, so most of them also find a function that has lost a client. */
describe("one server, several guests", () => {
  let lab: Lab;

  beforeAll(async () => {
    lab = await Lab.start(["--config", "card.json", "--strict", "--commands"], { "card.json": JSON.stringify(CONFIG) });
  });
  afterAll(() => lab?.host.close());

  test.each([
    [{ sharedRam: false }, /guest RAM is not shared; give QEMU .*share=on/],
    [{ ramFolder: "/dev/shm" }, /guest RAM is not sealed against shrinking.*--unsealed-ram/],
  ])("tells the user what to change about a guest with %j", async (options, advice) => {
    const { qemu } = new Guest(rig, lab.host, { kernel: "stable", card: vfioUserCard(SOCKET), ...options });
    onTestFinished(async () => void (await qemu.stop()));
    await lab.server.expect(advice);
  });

  test("carries a file for a large guest behind intel-iommu, also after a hard reset", async () => {
    const guest = await lab.bootLinux({ kernel: "newest", iommu: true, megabytes: 3500 });
    onTestFinished(async () => void (await guest.qemu.stop()));
    expect(await guest.run("cat /sys/class/net/eth0/device/iommu_group/type")).toMatch(/^DMA/);
    await lab.expectRoundTrip(guest, 10);
    await guest.run("ip link set eth0 mtu 9000");
    await reachHost(guest);
    await lab.expectRoundTrip(guest, 2);
    expect(await complaints(guest)).toEqual([]);

    const logged = lab.server.output.length;
    await guest.reset();
    await guest.run("dmesg -c");
    await bringUp(guest, "idpf");
    await lab.expectRoundTrip(guest, 2);
    expect(await complaints(guest)).toEqual([]);
    expect(lab.server.output.slice(logged)).not.toContain("refused");
    expect(await lab.findings()).toEqual({});
  });

  describe.each([
    { kernel: "stable", target: "pf", socket: SOCKET },
    { kernel: "newest", target: "vf 0", socket: "vf.sock" },
  ] as const)("the $kernel kernel on $target", ({ kernel, target, socket }) => {
    let guest: Guest;

    beforeAll(async () => {
      guest = await lab.bootLinux({ kernel }, socket);
      await lab.host.run(`ip neighbour flush dev ${TAP}`);
    });
    afterAll(async () => void (await guest?.qemu.stop()));

    test("notices nothing when its function is saved, reset and loaded during a transfer", async () => {
      await guest.run("ethtool -K eth0 rx-gro-hw on");
      await reachHost(guest);
      await guest.run("dmesg -c");
      let reloads = 0;
      let isTransferring = true;
      const transfer = lab.expectRoundTrip(guest, 30).finally(() => {
        isTransferring = false;
      });
      const reloading = async () => {
        for (; isTransferring; reloads++)
          expect(await lab.server.ask(`reload ${target}`)).toContain("saved and loaded");
      };
      await Promise.all([transfer, reloading()]);
      expect(reloads).toBeGreaterThan(1);
      expect(await guest.run("dmesg | grep -i 'idpf\\|eth0' || true")).toBe("");
      expect(await complaints(guest)).toEqual([]);
      expect(await lab.findings()).toEqual({});
    });

    test("takes Tx completions in any order", async () => {
      await lab.server.ask("faults reorderCompletions,completionDelay=2000");
      await lab.expectRoundTrip(guest, 10);
      await lab.server.ask("faults none");
      expect(await complaints(guest)).toEqual([]);
    });

    test("takes packets whose headers overflow the header buffer", async () => {
      await lab.server.ask("faults headerOverflow=0.5");
      const received = await countersDuring(guest, () => lab.expectDownload(guest, 2));
      await lab.server.ask("faults none");
      expect(received["rx-hsplit_hbo"]).toBeGreaterThan(10);
    });

    test("recovers from a stalled queue by its watchdog", async () => {
      await guest.run("ethtool -L eth0 combined 1");
      await reachHost(guest);
      await lab.server.ask(`inject stall ${target}`);
      // The watchdog looks only at a queue that is full.
      await guest.until(`ping -q -c 100 -i 0.001 -w 1 -s 8000 ${ipv4(HOST)}; dmesg | grep 'Tx timeout'`);
      await reachHost(guest);
      await complaints(guest);
      await lab.expectRoundTrip(guest, 2);
      expect(await complaints(guest)).toEqual([]);
    });

    test.each([
      ["a surprise reset", () => lab.server.ask(`inject reset ${target}`)],
      ["a function-level reset", () => guest.run("echo 1 >/sys/class/net/eth0/device/reset")],
    ])("recovers from %s", async (_, reset) => {
      await reset();
      await guest.until("dmesg | grep 'HW reset detected'");
      await reachHost(guest);
      await complaints(guest);
      await lab.expectRoundTrip(guest, 2);
      expect(await complaints(guest)).toEqual([]);
    });
  });
});
