import { expect, test } from "vitest";
import { createNic } from "../../../src/index.js";
import { buildFrame } from "../../support/frames.js";
import { BROADCAST, card, OUTSIDE } from "./card.js";

const extraMac = (index) => `02:00:00:00:09:${index.toString(16).padStart(2, "0")}`;
const vlans = (count) => ({ filters: { outer: Array.from({ length: count }, (_, index) => ({ id: index + 1 })) } });
const TOKEN = "00112233-4455-6677-8899-aabbccddeeff";

test.each([0, 2])("with %i workers, a VF is removed under traffic and its successor starts clean", async (workers) => {
  const nic = await createNic({ workers, wire: "discard", promiscuous: false });
  const { admin } = nic;
  await admin.addVfs([{ id: 0 }]);
  const sender = await nic.openVf(0);
  const out = sender.createBurst(32);
  let dstMac = OUTSIDE;
  const traffic = setInterval(() => {
    while (out.push(buildFrame({ srcMac: sender.ports[0].mac, dstMac })));
    sender.tx[0].send(out);
    nic.poll();
  });
  const inUse = new Set();
  for (let round = 0; round < 4; round++) {
    await admin.addVfs([{ id: 7 }]);
    const vf = await nic.openVf(7);
    expect([admin.counters(7).rx.packets, admin.flowRules(7), admin.vfs()[1].policy.maxTxRate]).toEqual([0, [], 0]);
    dstMac = extraMac(round);
    await vf.ports[0].addMac(dstMac);
    await admin.apply(["flow-type tcp4 action -1"], 7);
    const held = vf.createBurst(8);
    await expect.poll(() => vf.rx[0].receive(held), { timeout: 60_000 }).toBeGreaterThan(0);
    const calls = [admin.setVf(7, { maxTxRate: 5, trusted: true }), admin.removeVf(7), admin.setVf(7, {})];
    const outcomes = await Promise.allSettled(calls);
    expect(outcomes.map(({ reason }) => reason?.message)).toEqual([undefined, undefined, "VF 7 does not exist"]);
    for (const use of [() => vf.rx[0].receive(held), () => held.push(new Uint8Array(60)), () => vf.counters()]) {
      expect(use).toThrow("VF 7 was removed");
    }
    await expect(vf.ports[0].setMtu(1500)).rejects.toThrow("VF 7 was removed");
    expect([held.length, vf.ports[0].linkUp]).toEqual([0, false]);
    nic.poll();
    if (round > 0) inUse.add(nic.parts.engine.bytesInUse);
  }
  clearInterval(traffic);
  await nic.close();
  expect(inUse.size).toBe(1);
  await expect(admin.addVfs([{ id: 1 }])).rejects.toThrow("closed");
  expect(() => sender.tx[0].send(out)).toThrow("closed");
});

test("a failed bulk creation is undone", async () => {
  const { admin } = await card([5]);
  await expect(admin.addVfs([{ id: 1 }, { id: 2 }, { id: 5 }])).rejects.toMatchObject({ code: "EEXIST" });
  await expect(
    admin.addVfs([
      { id: 1, mac: OUTSIDE },
      { id: 2, mac: OUTSIDE },
    ]),
  ).rejects.toThrow(/VF 1 has the address/);
  await expect(admin.addVfs([{ id: 1 }, { id: 124 }])).rejects.toThrow(
    "vfs[1].id: must be a whole number from 0 to 123",
  );
  expect(admin.vfs().map(({ id }) => id)).toEqual([5]);
});

test("124 VFs and four ports all have drivers and exchange frames", async () => {
  const ids = [...Array(124).keys()];
  const { reached, port } = await card(ids, { ports: 4 });
  expect(reached(0, { dstMac: BROADCAST })).toEqual(["wire", "pf", ...ids.slice(1)]);
  for (const id of [1, 59, 60, 123]) expect(reached(0, { dstMac: port(id).mac })).toEqual([id]);
});

test("an untrusted VF has quotas and no promiscuous mode, and trust lifts them", async () => {
  const { admin, reached, port } = await card([0]);
  for (const mac of [port(0).mac, BROADCAST, ...Array.from({ length: 16 }, (_, index) => extraMac(index))]) {
    await port(0).addMac(mac);
  }
  await expect(port(0).addMac(extraMac(16))).rejects.toThrow(/16 on a VF.*ENOSPC/);
  await admin.setVlan(0, vlans(8));
  await expect(admin.setVlan(0, vlans(9))).rejects.toMatchObject({ code: "ENOSPC" });
  await port(0).setPromiscuous(true);
  expect(reached("wire", { dstMac: OUTSIDE })).toEqual([]);

  await admin.apply(["ip link set eth0 vf 0 trust on"]);
  await port(0).addMac(extraMac(16));
  await admin.setVlan(0, vlans(9));
  expect(reached("wire", { dstMac: OUTSIDE, vlans: [9] })).toEqual([0]);

  await expect(admin.setVf(0, { trusted: false })).rejects.toThrow(/9 VLAN filters/);
  await admin.setVlan(0, { filters: {} });
  await admin.setVf(0, { trusted: false });
  expect([15, 16].map((index) => reached("wire", { dstMac: extraMac(index) }))).toEqual([[0], []]);
});

test("the administrator's address survives a reset and pins an untrusted VF; repeating it resets nothing", async () => {
  const { nic, admin, port, reached } = await card([0]);
  let resets = 0;
  nic.parts.device.functions.get(1)?.resetListeners.add(() => resets++);
  const original = port(0).mac;
  await admin.setVf(0, { mac: "02-AB-00-00-00-01" });
  await admin.apply(["vf 0 mac 02:ab:00:00:00:01 max_tx_rate 10"]);
  expect(resets).toBe(1);
  await admin.resetVf(0);
  expect(port(0).mac).toBe("02:ab:00:00:00:01");
  expect([port(0).mac, original].map((dstMac) => reached("wire", { dstMac }))).toEqual([[0], []]);
  await expect(port(0).addMac(extraMac(1))).rejects.toThrow(/has set this VF.*EPERM/);
  await port(0).addMac("33:33:00:00:00:01");
  await admin.apply(["vf 0 mac 00:00:00:00:00:00"]);
  expect(port(0).mac).toBe(original);
});

test("a forged source is dropped and counted, and passes without the check", async () => {
  const { admin, reached, port, send } = await card([0, 1]);
  await port(0).addMac(extraMac(1));
  await port(0).addMac("33:33:00:00:00:01");
  await admin.setVlan(0, vlans(1));
  const forged = [{ srcMac: OUTSIDE }, { srcMac: port(1).mac }, { srcMac: "33:33:00:00:00:01" }, { vlans: [2] }];
  expect(forged.flatMap((spec) => reached(0, spec))).toEqual([]);
  expect(send(0, { srcMac: OUTSIDE, l4: "tcp", payload: 300 }, { mss: 100 })).toEqual([]);
  expect(admin.counters(0).drops.spoof).toBe(7);
  expect([{ srcMac: extraMac(1) }, { vlans: [1] }].flatMap((spec) => reached(0, spec))).toEqual(["wire", "wire"]);
  await admin.apply(["vf 0 spoofchk off"]);
  expect(forged.flatMap((spec) => reached(0, spec))).toHaveLength(4);
});

test("a link that is forced down carries nothing, and one forced up ignores the wire's", async () => {
  const { nic, admin, reached, port } = await card([0, { id: 1, link: "up" }, 2]);
  await admin.apply(["vf 0 state disable"]);
  expect([reached(0, { dstMac: port(1).mac }), reached(1, { dstMac: port(0).mac })]).toEqual([[], []]);
  expect([0, 1, 2].map((id) => port(id).linkUp)).toEqual([false, true, true]);
  nic.parts.device.setLink(false);
  expect([0, 1, 2].map((id) => port(id).linkUp)).toEqual([false, true, false]);
  await admin.setVf(0, { link: "up" });
  expect([port(0).linkUp, reached(0, { dstMac: port(1).mac })]).toEqual([true, [1]]);
});

test("a cap of 100 Mbit/s holds within 5% over all queues, and drops nothing", async () => {
  const { nic, admin, clock, drivers, port, collect } = await card([{ id: 0, queues: 2, maxTxRate: 100 }]);
  const [vf, frame] = [drivers.get(0), buildFrame({ srcMac: port(0).mac, length: 1250 })];
  const burst = vf.createBurst(64);
  let frames = 0;
  for (clock.now = 1e9; clock.now < 1.2e9; clock.now += 1e6) {
    for (const tx of vf.tx) {
      while (burst.push(frame));
      tx.send(burst);
    }
    nic.poll();
    frames += collect().length;
  }
  expect((frames * 1250 * 8) / 0.2 / 100e6).toBeCloseTo(1, 1);
  expect(Object.values(admin.counters(0).drops).filter(Boolean)).toEqual([]);
});

test("minimum rates must fit under the maximum and the link", async () => {
  const { admin } = await card([{ id: 0, minTxRate: 60_000 }, 1]);
  await expect(admin.setVf(1, { minTxRate: 40_001 })).rejects.toMatchObject({ code: "ENOSPC" });
  await expect(admin.setVf(0, { maxTxRate: 59_999 })).rejects.toMatchObject({ code: "EINVAL" });
  await admin.setVf(1, { minTxRate: 40_000 });
  expect(admin.vfs().map(({ policy }) => [policy.minTxRate, policy.maxTxRate])).toEqual([
    [60_000, 0],
    [40_000, 0],
  ]);
});

test("a VF opens only with the token, which cannot change meanwhile", async () => {
  const { nic, admin } = await card();
  await admin.addVfs([{ id: 0 }]);
  await expect(nic.openVf(0, { token: TOKEN })).rejects.toMatchObject({ code: "EINVAL" });
  admin.setToken(TOKEN);
  for (const token of [undefined, TOKEN.replace("ff", "fe")]) {
    await expect(nic.openVf(0, { token })).rejects.toMatchObject({ code: "EACCES" });
  }
  const vf = await nic.openVf(0, { token: TOKEN.toUpperCase() });
  await expect(nic.openVf(0, { token: TOKEN })).rejects.toMatchObject({ code: "EBUSY" });
  expect(() => admin.setToken(TOKEN)).toThrow(/while a VF is open/);
  expect(() => admin.open("pf")).toThrow(/needs the card's token/);
  admin.open("pf", TOKEN)();
  await vf.close();
  const other = TOKEN.replace("00", "11");
  admin.open("pf", other)();
  await expect(nic.openVf(0, { token: TOKEN })).rejects.toMatchObject({ code: "EACCES" });
  expect((await nic.openVf(0, { token: other })).ports[0]?.linkUp).toBe(true);
});

test("a driver that cannot start leaves its VF free", async () => {
  const { nic, admin } = await card();
  await admin.addVfs([{ id: 0, queues: 2 }]);
  await expect(nic.openVf(0, { queues: 3 })).rejects.toThrow(/2 queue pairs/);
  expect((await nic.openVf(0, { queues: 2 })).tx).toHaveLength(2);
});
