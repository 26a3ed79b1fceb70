import { describe, expect, it, onTestFinished } from "vitest";
import { join } from "../../src/abi/lists.js";
import { formatMac, macToBytes } from "../../src/abi/mac.js";
import { Doorbells } from "../../src/abi/records/bus.js";
import { Limit } from "../../src/abi/records/limits.js";
import { ClockRegister, Register, registersOf, VectorRegisters } from "../../src/abi/registers.js";
import { Op, OtherCap } from "../../src/abi/virtchnl-constants.js";
import { MacEntry, MacList } from "../../src/abi/virtchnl-messages.js";
import { saveFunction } from "../../src/device/pci/state/save.js";
import { DriverLimit } from "../../src/driver/config.js";
import { restoreNic, snapshotNic } from "../../src/index.js";
import { moveNic } from "../../src/migration/move.js";
import { AdminLimit } from "../../src/rules/limits.js";
import { buildFrame } from "../support/frames.js";
import { dropped, edited, load, numberedFrame, openNic, parse, refusal, save, Traffic } from "./support.js";

async function move(nic, options) {
  const moved = await moveNic(nic, options);
  onTestFinished(() => moved.nic.close());
  return moved;
}

function groupMac(number) {
  return 1 + 256 * number;
}

function overview({ admin }) {
  const targets = ["pf", ...admin.vfs().map(({ id }) => id)];
  return [admin.vfs(), admin.switchRules(), targets.map((target) => [admin.flowRules(target), admin.counters(target)])];
}

describe("a card with VFs and rules", () => {
  it("moves with its policies, rules, hit counts and the packets of every function", async () => {
    const source = await openNic({ queues: 2, promiscuous: false, rules: ["flow-type udp4 src-port 1003 action 1"] });
    await source.admin.addVfs([
      { id: 0, queues: 2, mac: "02:00:00:00:01:00" },
      { id: 7, trusted: true },
      { id: 9, maxTxRate: 100 },
    ]);
    await source.admin.apply(["flow-type udp4 src-port 1001 action -1"], 0);
    await source.admin.addSwitchRule({ match: { mac: "02:00:00:00:01:00" }, action: "count" });
    const [sender, receiver, closed] = [
      await source.openVf(7),
      await source.openVf(0, { queues: 2, ringSize: 16 }),
      await source.openVf(9),
    ];
    const spec = { srcMac: sender.ports[0].mac, dstMac: receiver.ports[0].mac };
    const burst = sender.createBurst(64);
    burst.push(buildFrame({ ...spec, dstMac: closed.ports[0].mac }));
    burst.push(numberedFrame(3, 0, 64, { ...spec, dstMac: source.ports[0].mac }));
    burst.push(numberedFrame(1, 0, 64, spec));
    for (let sequence = 0; sequence < 30; sequence++) burst.push(numberedFrame(0, sequence, 64, spec));
    sender.tx[0].send(burst);
    source.poll();
    await closed.close();
    burst.push(numberedFrame(0, 30, 64, spec));
    const before = overview(source);

    const { nic, vfs, bursts } = await move(source, { bursts: [burst] });
    expect(overview(nic)).toEqual(before);
    expect([vfs.map(({ id }) => id), nic.admin.counters(9).rx.packets, nic.admin.flowRules(0)[0].hits]).toEqual([
      [7, 0],
      1,
      1,
    ]);
    expect(nic.rx[1].receive(nic.createBurst(4))).toBe(1);
    vfs[0].tx[0].send(bursts[0]);
    const received = vfs[1].createBurst(64);
    for (let looks = 0; looks < 20; looks++) {
      for (const queue of vfs[1].rx) queue.receive(received);
      nic.poll();
    }
    const frames = Array.from({ length: received.length }, (_, index) => received.bytes(index));
    expect(frames).toEqual(Array.from({ length: 31 }, (_, sequence) => numberedFrame(0, sequence, 64, spec)));
    await expect(source.admin.resetVf(0)).rejects.toThrow(/closed/);
    expect(() => sender.tx[0].send(burst)).toThrow("the NIC has migrated");
  });

  it("saves no token, and takes a new one", async () => {
    const [old, token] = ["1", "2"].map((digit) => `${digit.repeat(8)}-0000-0000-0000-000000000000`);
    const source = await openNic();
    await source.admin.addVfs([{ id: 0 }, { id: 1 }]);
    source.admin.setToken(old);
    await source.openVf(0, { token: old });
    const snapshot = await snapshotNic(source);
    expect(Buffer.from(snapshot).includes("11111111")).toBe(false);
    const { nic, vfs } = await restoreNic(snapshot, { token });
    onTestFinished(() => nic.close());
    expect(vfs).toHaveLength(1);
    await expect(nic.openVf(1, { token: old })).rejects.toThrow(/needs the card's token/);
  });

  it("loads a function under the destination's policy, with its driver's VLAN offloads and rules", async () => {
    const nic = await openNic();
    await nic.admin.addVfs([{ id: 0, trusted: true }, { id: 1 }]);
    const vf = await nic.openVf(0, { queues: 2 });
    await vf.ports[0].setVlanOffloads({ strip: true });
    for (let filter = 1; filter <= 17; filter++) await vf.ports[0].addMac(formatMac(groupMac(filter)));
    const [first, second] = [1, 2].map((id) => nic.parts.device.functions.get(id));
    const withRule = (text) => (state) => {
      state.capabilities.otherCaps = `0x${(Number(state.capabilities.otherCaps) | OtherCap.FLOW_STEER).toString(16)}`;
      state.vports[0].flowRules.push({ loc: 4, text, hits: 12 });
    };
    const plain = save(first);
    const saved = edited(plain, withRule("flow-type udp4 dst-port 53 action 1"));
    await nic.admin.removeVf(0);
    expect(() => load(second, saved)).toThrow(refusal("EINVAL", /16 MAC filters at most/));
    second.resetDevice();
    await nic.admin.setVf(1, { trusted: true });
    expect(() => load(second, edited(plain, withRule("flow-type nothing")))).toThrow(refusal("EINVAL", /saved rule/));
    second.resetDevice();
    load(second, saved);
    expect(parse(save(second)).state.vports[0]).toMatchObject({
      vlan: { strip: true, insert: false },
      flowRules: [{ loc: 4, text: expect.stringContaining("dst-port 53"), hits: 12 }],
    });
  });

  it("moves with every limit reached at once", async () => {
    const { QUEUES: queues, PORTS: ports, MAX_RING: ringSize } = DriverLimit;
    const source = await openNic({ queues, ports, ringSize, promiscuous: false, spareBuffers: 256 });
    const { pf, driver } = source.parts;
    const ids = [...Array(AdminLimit.VFS).keys()];
    await source.admin.addVfs(ids.map((id) => ({ id, queues: 1 })));
    for (const id of ids) await source.openVf(id, { ringSize: 16, spareBuffers: 256 });
    const [control] = driver.controls;
    await source.ports[0].addMac("02:00:00:00:00:02");
    const groups = Array.from({ length: AdminLimit.MAC_FILTERS - 1 }, (_, at) => groupMac(at + 1));
    await control.vport.changeMacs(Op.ADD_MAC_ADDR, groups);
    const rule = (port) => `flow-type tcp4 dst-port ${port + 1} action ${port % queues}`;
    await source.admin.apply(Array.from({ length: AdminLimit.FLOW_RULES }, (_, port) => rule(port)));
    expect(pf.dataPlane.vports.filter(Boolean)).toHaveLength(Limit.VPORTS);
    const traffic = new Traffic(source, { flows: 32, lengths: [64] });
    traffic.send(500);
    source.poll();
    traffic.send(500);

    const { nic, vfs } = await move(source);
    await Object.assign(traffic, { nic }).finish();
    expect([vfs.length, nic.admin.flowRules().length, dropped(nic)]).toEqual([
      AdminLimit.VFS,
      AdminLimit.FLOW_RULES,
      {},
    ]);
    await expect(nic.admin.addVfs([{ id: AdminLimit.VFS }])).rejects.toThrow(/123/);
    await expect(nic.ports[0].addMac("02:00:00:00:00:03")).rejects.toThrow(/ENOSPC/);
    await expect(nic.admin.apply([rule(AdminLimit.FLOW_RULES)])).rejects.toThrow(/16384/);
  });
});

describe("a function's registers", () => {
  it.each(["pf", "vf"])("are direct only where they are tails, and harmless where there are none: %s", async (kind) => {
    const nic = await openNic();
    await nic.admin.addVfs([{ id: 0 }]);
    await nic.openVf(0);
    const fn = nic.parts.device.functions.get(kind === "pf" ? 0 : 1);
    const map = registersOf(kind);
    const clock = Object.values(ClockRegister).map((offset) => map.clock + offset);
    const named = new Set([
      ...Object.values(map.mailbox),
      ...clock,
      map.resetState,
      kind === "pf" ? Register.PFGEN_CTRL : -1,
    ]);
    const within = (offset, start, bytes) => offset >= start && offset < start + bytes;
    const before = saveFunction(fn, 0);
    const wrong = [];
    let tails = 0;
    // The PF's 256 MiB are nearly all empty: there every mebibyte that has a register is swept, and a sample of the rest.
    const used = new Set([...named, map.doorbells, map.vectors].map((offset) => offset >> 20));
    for (let offset = 0; offset < fn.barBytes; offset += used.has(offset >> 20) ? 4 : 4096) {
      const isTail = within(offset, map.doorbells, Doorbells.BYTES) && offset % Doorbells.SPACING === 0;
      if (isTail !== (fn.doorbellAt(offset) !== 0)) wrong.push(offset);
      if (isTail) tails++;
      else if (!named.has(offset) && !within(offset, map.vectors, fn.settings.vectors * VectorRegisters.SPACING)) {
        fn.writeRegister(offset, -1);
        if (fn.readRegister(offset) !== 0) wrong.push(offset);
      }
    }
    expect([wrong, tails]).toEqual([[], 4 * Limit.QUEUES]);
    expect(saveFunction(fn, 0)).toEqual(before);
    // Pages are mapped whole, so none with tails may hold a register that has to trap.
    expect([map.doorbells % 4096, Doorbells.BYTES % 4096]).toEqual([0, 0]);
    expect([...named, map.vectors].filter((offset) => within(offset, map.doorbells, Doorbells.BYTES))).toEqual([]);
  });

  it("lead to nothing past the longest list", async () => {
    const { pf, driver, engine } = (await openNic()).parts;
    const { mailbox } = driver;
    const count = (4096 - MacList.bytes) / MacEntry.bytes;
    const entry = (number) => MacEntry.encode({ addr: macToBytes(groupMac(number)) });
    const entries = Array.from({ length: count }, (_, at) => entry(at + 1));
    for (const claimed of [count + 1, count]) {
      const { sendBuffers, receiveBuffers } = mailbox.plan;
      const poisoned = [
        sendBuffers + 4096 * (mailbox.state.sendNext + 1),
        receiveBuffers + 4096 * (mailbox.state.receiveNext + 1),
      ];
      for (const address of poisoned) engine.bytes.set(entry(9999), address);
      const reply = mailbox.request(Op.ADD_MAC_ADDR, join([MacList.encode({ count: claimed }), ...entries]));
      await (claimed > count ? expect(reply).rejects.toThrow(/EINVAL/) : reply);
      for (const address of poisoned)
        expect(engine.bytes.slice(address, address + MacEntry.bytes)).toEqual(entry(9999));
    }
    expect([pf.vport(0).macs.size, pf.vport(0).macs.has(groupMac(9999))]).toEqual([count, false]);
  });
});
