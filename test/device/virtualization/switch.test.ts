import { expect, test } from "vitest";
import { parseMac } from "../../../src/abi/mac.js";
import { Op } from "../../../src/abi/virtchnl-constants.js";
import { createNic } from "../../../src/index.js";
import { arpFrame, buildFrame } from "../../support/frames.js";
import { BROADCAST, card, GROUP, OUTSIDE } from "./card.js";

test("three vports join a group and leave one by one", async () => {
  const { admin, reached } = await card([0, 1, 2]);
  const join = (to) => ({ match: { mac: GROUP }, action: "forward", to }) as const;
  for (const vf of [0, 1, 2, 2]) await admin.addSwitchRule(join(vf));
  expect(admin.switchRules()).toHaveLength(1);
  for (const [vf, left] of [
    [0, [0, 1, 2]],
    [1, [1, 2]],
    [2, [2]],
  ]) {
    expect(reached("wire", { dstMac: GROUP })).toEqual(left);
    await admin.removeSwitchRule(join(vf));
  }
  expect(reached("wire", { dstMac: GROUP })).toEqual([]);
  expect(admin.switchRules()).toEqual([]);
  await expect(admin.removeSwitchRule(join(0))).rejects.toMatchObject({ code: "ENOENT" });
});

test("in VEB unicast stays local, and broadcast goes everywhere else once", async () => {
  const { reached, port } = await card([0, 1], { promiscuous: true });
  expect(reached(0, { dstMac: port(1).mac })).toEqual([1]);
  expect(reached(0, { dstMac: BROADCAST })).toEqual(["wire", "pf", 1]);
  expect(reached(0, { dstMac: OUTSIDE })).toEqual(["wire", "pf"]);
});

test("in VEPA everything goes to the wire, and a reflected broadcast skips its sender", async () => {
  const { admin, reached, port } = await card([0, 1]);
  await admin.setSwitch({ mode: "vepa" });
  expect(reached(0, { dstMac: port(1).mac })).toEqual(["wire"]);
  expect(reached(0, { dstMac: BROADCAST })).toEqual(["wire"]);
  expect(reached("wire", { srcMac: port(0).mac, dstMac: BROADCAST })).toEqual(["pf", 1]);
});

test("a VLAN rule prunes, and delivers nothing by itself", async () => {
  const { nic, admin, reached, port } = await card([0]);
  await admin.addSwitchRule({ match: { vlan: 10 }, action: "forward", to: 0 });
  expect(reached("wire", { dstMac: port(0).mac, vlans: [10] })).toEqual([0]);
  expect(reached("wire", { dstMac: port(0).mac, vlans: [11] })).toEqual([]);
  expect(reached("wire", { dstMac: GROUP, vlans: [10] })).toEqual([]);
  expect(nic.counters().drops).toMatchObject({ vlan: 1, noMatch: 1 });
});

test("the default rule gets what nothing else claims", async () => {
  const { admin, reached, port } = await card([0, 1]);
  await admin.addSwitchRule({ match: { default: true }, action: "forward", to: 1 });
  expect(reached("wire", { dstMac: GROUP })).toEqual([1]);
  expect(reached("wire", { dstMac: port(0).mac })).toEqual([0]);
  expect(reached(0, { dstMac: OUTSIDE })).toEqual(["wire"]);
});

test("rules drop, mirror, count and name a queue", async () => {
  const { admin, reached, send, port } = await card([0, { id: 1, queues: 4 }]);
  await admin.addSwitchRule({ from: 0, match: { etherType: 0x806 }, action: "drop" });
  await admin.addSwitchRule({ from: 0, match: { promiscuous: true }, action: "mirror", to: "pf" });
  await admin.addSwitchRule({ from: 0, match: { promiscuous: true }, action: "count" });
  await admin.addSwitchRule({ match: { mac: GROUP, vlan: 5 }, action: "forward", to: 1, queue: 3 });
  expect(reached(0, arpFrame({ srcMac: port(0).mac }))).toEqual([]);
  expect(reached(1, arpFrame({ srcMac: port(1).mac }))).toEqual(["wire", "pf", 0]);
  expect(reached(0, { dstMac: port(1).mac })).toEqual(["pf", 1]);
  expect(send("wire", { dstMac: GROUP, vlans: [5] })).toMatchObject([{ at: 1, queue: 3 }]);
  expect(admin.switchRules().map(({ hits }) => hits)).toEqual([0, 2, 0]);
  expect(admin.counters(0).drops.rule).toBe(1);
  const second = admin.addSwitchRule({ match: { mac: GROUP, vlan: 5 }, action: "forward", to: 0 });
  await expect(second).rejects.toMatchObject({ code: "EEXIST" });
});

test("a frame that is pushed back is counted once", async () => {
  const { nic, admin, drivers, collect, port } = await card([0], { ringSize: 16 });
  await admin.addSwitchRule({ match: { etherType: 0x800 }, action: "count" });
  await admin.apply(["flow-type udp4 action 0"]);
  const burst = drivers.get(0).createBurst(100);
  while (burst.push(buildFrame({ srcMac: port(0).mac, dstMac: port("pf").mac })));
  drivers.get(0).tx[0].send(burst);
  nic.poll();
  let received = 0;
  for (let round = 0; round < 100; round++) received += collect().length;
  expect([received, admin.switchRules()[0]?.hits, admin.flowRules()[0]?.hits]).toEqual([100, 100, 100]);
});

test("a unicast address has one owner unless the switch shares them", async () => {
  const { admin, reached, port } = await card([0, 1]);
  const mac = "02:00:00:00:07:07";
  await port(0).addMac(mac);
  await port(0).addMac(mac);
  for (const taken of [mac, port(0).mac])
    await expect(port(1).addMac(taken)).rejects.toThrow(/another function has.*EEXIST/);
  await expect(admin.addSwitchRule({ match: { mac }, action: "forward", to: 1 })).rejects.toThrow(/sharedMacs/);
  await admin.setSwitch({ sharedMacs: true });
  await port(1).addMac(mac);
  expect(reached("wire", { dstMac: mac })).toEqual([0, 1]);
});

test("an address that the administrator assigns is taken from the driver that had claimed it", async () => {
  const { admin, reached, port } = await card([0, 1]);
  const mac = "02:00:00:00:07:07";
  await port(0).addMac(mac);
  await admin.setVf(1, { mac });
  expect(reached("wire", { dstMac: mac })).toEqual([1]);
  await admin.resetVf(0);
  expect(reached("wire", { dstMac: port(0).mac })).toEqual([0]);
});

test("forwarding is the same after a reset, and a removed VF leaves no rule", async () => {
  const { admin, reached, port, drivers } = await card([0, 1]);
  await port(0).addMac(GROUP);
  await admin.addSwitchRule({ match: { etherType: 0x800 }, action: "mirror", to: 1 });
  await admin.addSwitchRule({ from: 1, match: { promiscuous: true }, action: "drop" });
  const probe = () => [GROUP, OUTSIDE, port(0).mac].map((dstMac) => reached("wire", { dstMac }));
  expect(probe()).toEqual([[0, 1], [1], [0, 1]]);
  for (const vf of [0, 1]) await admin.resetVf(vf);
  expect(probe()).toEqual([[0, 1], [1], [0, 1]]);
  await admin.removeVf(1);
  drivers.delete(1);
  expect(admin.switchRules()).toEqual([]);
  expect(probe()).toEqual([[0], [], [0]]);
});

test.each([
  [{ match: { mac: "00:00:00:00:00:00" }, action: "drop" }, /rule.match.mac: must be a MAC address/],
  [{ match: { vlan: 1, etherType: 2 }, action: "drop" }, /rule.match: must have one of/],
  [{ match: { vlan: 4095 }, action: "drop" }, /rule.match.vlan: .* 1 to 4094/],
  [{ match: { vlan: 1 }, action: "forward", to: 9 }, /VF 9 does not exist/],
  [{ match: { etherType: 1 }, action: "forward", to: "pf", queue: 1 }, /no queue 1/],
  [{ match: { etherType: 1 }, action: "forward", to: "pf", class: 1 }, /no class 1/],
  [{ from: "pf", match: { default: true }, action: "drop" }, /from the wire/],
])("%j is refused", async (rule, message) => {
  const { admin } = await card();
  await expect(admin.addSwitchRule(rule)).rejects.toThrow(message);
  expect(admin.switchRules()).toEqual([]);
});

test("a lone promiscuous port obeys rules too, and is plain again without them", async () => {
  const { nic, admin, reached } = await card([], { promiscuous: true });
  const rule = { match: { etherType: 0x800 }, action: "drop" } as const;
  await admin.addSwitchRule(rule);
  expect([reached("wire", {}), reached("pf", {})]).toEqual([[], []]);
  await admin.removeSwitchRule(rule);
  expect(reached("wire", {})).toEqual(["pf"]);
  expect(nic.parts.device.wire.record.soleVport).not.toBe(0);
});

test("workers never see half of an update", async () => {
  const nic = await createNic({ workers: 2, queues: 3 });
  const aim = (queue) => [0, 1].map((loc) => `flow-type udp4 dst-port ${loc + 1} action ${queue} loc ${loc}`);
  await nic.admin.apply(aim(1));
  let isUpdating = true;
  const updates = (async () => {
    // In between, the rules are gone and RSS would send the frames to queue 0.
    for (let round = 0; round < 60; round++) await nic.admin.apply(["delete 0", "delete 1", ...aim(1 + (round % 2))]);
    isUpdating = false;
  })();
  await nic.ports[0]?.setRss({ table: [0] });
  const [out, back] = [nic.createBurst(32), nic.createBurst(256)];
  const received = [0, 0, 0];
  let sent = 0;
  while (isUpdating || received.reduce((a, b) => a + b) < sent) {
    while (isUpdating && out.push(buildFrame({ dstPort: 1 + (out.length % 2) })));
    sent += nic.tx[0]?.send(out) ?? 0;
    for (const [queue, rx] of nic.rx.entries()) {
      received[queue] += rx.receive(back);
      back.free();
    }
    await new Promise(setImmediate);
  }
  await updates;
  const hits = nic.admin.flowRules();
  await nic.close();
  expect(hits).toHaveLength(2);
  expect(sent).toBeGreaterThan(0);
  expect(received[0]).toBe(0);
});

test("the switch holds 16,384 rules, and a port 4,096 addresses and VLANs, and no more", async () => {
  const { nic, admin, port, reached } = await card();
  const macOf = (index) => `01:00:5e:00:${index.toString(16).padStart(4, "0").replace(/../, "$&:")}`;
  const counting = (etherType) => ({ match: { etherType }, action: "count" }) as const;
  for (let index = 0; index < 16_384; index++) nic.parts.vfs.controlPlane.addSwitchRule(counting(index));
  await expect(admin.addSwitchRule(counting(16_384))).rejects.toMatchObject({ code: "ENOSPC" });
  const macs = Array.from({ length: 4096 }, (_, index) => parseMac(macOf(index)));
  await nic.parts.driver.controls[0].vport.changeMacs(Op.ADD_MAC_ADDR, macs);
  await expect(port("pf").addMac(macOf(4096))).rejects.toThrow(/4096 MAC filters at most.*ENOSPC/);
  const outer = Array.from({ length: 4094 }, (_, index) => ({ id: index + 1 }));
  const inner = [{ id: 1 }, { id: 2 }, { id: 3 }];
  await expect(admin.setVlan("pf", { filters: { outer, inner } })).rejects.toMatchObject({ code: "ENOSPC" });
  await admin.setVlan("pf", { filters: { outer, inner: inner.slice(1) } });
  expect([0, 4095, 4096].map((index) => reached("wire", { dstMac: macOf(index), vlans: [4094, 3] }))).toEqual([
    ["pf"],
    ["pf"],
    [],
  ]);
  expect(admin.switchRules()[0x800]?.hits).toBe(3);
});
