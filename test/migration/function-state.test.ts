import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { join } from "../../src/abi/lists.js";
import { macToBytes } from "../../src/abi/mac.js";
import { DynCtl, registersOf, VectorRegisters } from "../../src/abi/registers.js";
import { Op } from "../../src/abi/virtchnl-constants.js";
import { MacEntry, MacList, TxQueueInfo, VportStats } from "../../src/abi/virtchnl-messages.js";
import { migrationOf } from "../../src/device/pci/state/machine.js";
import { saveFunction } from "../../src/device/pci/state/save.js";
import { MigrationState } from "../../src/device/pci/state/states.js";
import { dispatch } from "../../src/device/virtchnl/dispatch.js";
import { DRIVER_ROLES } from "../../src/driver/memory/layout.js";
import { parseDriverOptions } from "../../src/driver/options.js";
import { OWN_DRIVER, plugDriver, reserveDriver } from "../../src/nic/assemble.js";
import { crc32 } from "../../src/saved-state/crc32.js";
import { buildFrame, TcpFlag } from "../support/frames.js";
import {
  CONFIGURATIONS,
  driverMemory,
  dropped,
  edited,
  interruptCounts,
  load,
  numberedFrame,
  numberOf,
  openNic,
  parse,
  refusal,
  save,
  saveResetAndLoad,
  Traffic,
} from "./support.js";

function receiveAll(nic) {
  const burst = nic.createBurst(256);
  const frames = [];
  for (let looks = 0; looks < 40; looks++) {
    nic.poll();
    nic.rx[0].receive(burst);
    for (let index = 0; index < burst.length; index++) frames.push([burst.bytes(index).slice(), burst.metadata(index)]);
    burst.free();
  }
  return frames;
}

describe("a function that is saved, reset and loaded", () => {
  it.each(Object.entries(CONFIGURATIONS))("loses nothing at any ring position: %s", async (_, options) => {
    const nic = await openNic({ ...options, ringSize: 16 });
    const { pf } = nic.parts;
    const traffic = new Traffic(nic);
    const places = new Set();
    for (let step = 0; step < 60; step++) {
      const { next, phase } = pf.vport(0).rx[0].ring.position;
      places.add(`${next}/${phase}`);
      const counters = nic.counters();
      saveResetAndLoad(pf);
      expect(nic.counters()).toEqual(counters);
      traffic.send(step < 45 ? 1 : 9);
      if (step % 5 !== 4) nic.poll();
      if (step % 3 === 0) traffic.receive(3);
    }
    await traffic.finish();
    expect([...places]).toContain("0/1");
    expect(new Set([...places].map((place) => place.at(-1))).size).toBe(2);
    expect(dropped(nic)).toEqual({});
    nic.counters();
    for (const { sent, completed } of nic.parts.driver.controls[0].rings.senders) expect(completed).toBe(sent);
  });

  it.each(Object.entries(CONFIGURATIONS))("touches no memory while it is stopped: %s", async (_, options) => {
    const nic = await openNic({ ...options, spareBuffers: 256 });
    const { pf } = nic.parts;
    new Traffic(nic).send(5);
    nic.poll();
    const saved = save(pf);
    const before = Buffer.from(driverMemory(nic));
    load(pf, saved);
    pf.resetDevice();
    load(pf, saved);
    expect(driverMemory(nic).equals(before)).toBe(true);
  });

  it("goes on from the last slot of a ring in both phases", async () => {
    const nic = await openNic({ ringSize: 16 });
    const traffic = new Traffic(nic, { lengths: [64] });
    const places = [];
    for (let step = 0; step < 33; step++) {
      const { head, phase } = parse(save(nic.parts.pf)).state.vports[0].rx[0];
      places.push([head, phase]);
      saveResetAndLoad(nic.parts.pf);
      traffic.send(1);
      await traffic.finish();
    }
    expect([places[15], places[16], places[31], places[32]]).toEqual([
      [15, 1],
      [0, 0],
      [15, 0],
      [0, 1],
    ]);
  });

  it("sends each segment of a half-sent packet once, to each of its vports", async () => {
    const run = async (between) => {
      const nic = await openNic({ ringSize: 16, ports: 2 });
      const burst = nic.createBurst(64);
      burst.push(buildFrame({ l4: "tcp", payload: 30_000 }), { mss: 1000 });
      nic.tx[0].send(burst);
      const received = [[], []];
      for (let step = 0; step < 100; step++) {
        nic.poll();
        between(nic.parts.pf);
        nic.ports[step % 2].rx[0].receive(burst);
        for (let index = 0; index < burst.length; index++)
          received[step % 2].push(Buffer.from(burst.bytes(index)).toString("hex"));
        burst.free();
      }
      return received;
    };
    const plain = await run(() => {});
    expect(plain.map(({ length }) => length)).toEqual([30, 30]);
    expect(await run(saveResetAndLoad)).toEqual(plain);
  });

  it("keeps paced packets, their order and their times", async () => {
    let time = 1e9;
    const nic = await openNic({ pacing: true, clock: () => time });
    const burst = nic.createBurst(8);
    for (const turn of [3, 1, 2, 0]) burst.push(numberedFrame(0, turn), { departure: time + (turn + 1) * 1e6 });
    nic.tx[0].send(burst);
    nic.poll();
    time += 1000;
    for (let turn = 0; turn < 4; turn++) {
      saveResetAndLoad(nic.parts.pf);
      expect(receiveAll(nic)).toEqual([]);
      time += 1e6;
      expect(receiveAll(nic).map(([frame]) => numberOf(frame).sequence)).toEqual([turn]);
    }
  });

  it("delivers what it was coalescing as it would have", async () => {
    const run = async (between) => {
      let time = 0;
      const nic = await openNic({ coalescing: true, clock: () => time });
      const burst = nic.createBurst(2);
      burst.push(buildFrame({ l4: "tcp", flags: TcpFlag.ack, payload: 5000 }), { mss: 1000 });
      burst.push(buildFrame({ l4: "tcp", flags: TcpFlag.ack, payload: 700, srcPort: 9 }));
      nic.tx[0].send(burst);
      expect(receiveAll(nic)).toEqual([]);
      between(nic.parts.pf);
      time = 1e9;
      return [receiveAll(nic), nic.counters()];
    };
    const plain = await run(() => {});
    expect(plain[0].map(([, { segmentBytes }]) => segmentBytes)).toEqual([null, 1000]);
    expect(await run(saveResetAndLoad)).toEqual(plain);
  });

  it("loads with nothing mapped, and holds its interrupts and replies until it runs", async () => {
    const source = await openNic({ queues: 2 });
    new Traffic(source).send(20);
    source.poll();
    const { pf } = source.parts;
    migrationOf(pf).setState(MigrationState.STOP);
    pf.writeRegister(registersOf("pf").vectors + VectorRegisters.SPACING, DynCtl.INTENA_M | DynCtl.SWINT_TRIG_M);
    pf.announceLink(pf.vport(0));
    const { device, pf: other } = (await openNic({ wire: "discard" })).parts;
    const target = device.addFunction(1, pf.settings);
    target.onInterrupt = vi.fn();
    const accesses = [vi.spyOn(target.dma, "read"), vi.spyOn(target.dma, "write"), target.onInterrupt];
    load(target, save(pf));
    device.poll();
    device.reportInterrupts();
    for (const access of accesses) expect(access).not.toHaveBeenCalled();
    expect(interruptCounts(target)).toEqual([0, 0, 0]);
    expect(target.mailbox.waiting).toEqual(pf.mailbox.waiting);
    expect(target.vport(0).tx.map(({ record }) => record.label.halted)).toEqual([false, false]);
    migrationOf(target).setState(MigrationState.RUNNING);
    device.poll();
    device.reportInterrupts();
    expect(target.onInterrupt.mock.calls).toEqual([[1]]);
    expect(other.isRunning).toBe(true);
    migrationOf(pf).setState(MigrationState.RUNNING);
  });

  it("has the same vport id, address and hash in another VF's slot", async () => {
    const { device, engine, runner } = (await openNic({ wire: "discard", promiscuous: false })).parts;
    const config = parseDriverOptions({
      queues: 4,
      spareBuffers: 256,
      promiscuous: false,
      rss: { types: ["ipv4", "udp4"], table: [3, 0, 2, 2, 1], key: new Uint8Array(40).map((_, at) => 37 * at) },
    });
    const [first, second] = [1, 5].map((id) => device.addFunction(id, OWN_DRIVER));
    const driver = plugDriver(first, config, reserveDriver(engine, config, DRIVER_ROLES.pf), runner);
    await driver.start();
    const dstMac = driver.ports[0].mac;
    device.wire.keepVerdicts();
    const verdicts = () => {
      for (let flow = 0; flow < 40; flow++)
        device.wire.put(buildFrame({ dstMac, srcPort: flow, l4: flow % 2 ? "tcp" : "udp" }));
      device.wire.ingress.publish();
      device.poll();
      return device.wire.takeVerdicts();
    };
    const before = verdicts();
    expect(new Set(before.map(({ queue }) => queue)).size).toBe(4);
    const saved = save(first);
    second.dma.map(first.dma.ranges[0]);
    device.removeFunction(first);
    load(second, saved);
    expect(parse(save(second)).state.vports).toEqual(parse(saved).state.vports);
    migrationOf(second).setState(MigrationState.RUNNING);
    expect(verdicts()).toEqual(before);
    const statistics = VportStats.decode(dispatch(second, Op.GET_STATS, VportStats.encode({ vportId: 0 })));
    expect(statistics.rxUnicast).toBe(80n);
  });
});

describe("a saved function", () => {
  it("does not grow with 100,000 added and deleted addresses", async () => {
    const { pf } = (await openNic({ clock: () => 0 })).parts;
    const before = save(pf);
    for (let pair = 1; pair <= 100_000; pair++) {
      const message = join([MacList.encode({ count: 1 }), MacEntry.encode({ addr: macToBytes(2 + 256 * pair) })]);
      dispatch(pf, Op.ADD_MAC_ADDR, message);
      dispatch(pf, Op.DEL_MAC_ADDR, message);
    }
    expect(save(pf)).toEqual(before);
    migrationOf(pf).setState(MigrationState.RUNNING);
  });

  it("is refused with nothing applied when it is cut short, damaged or impossible", async () => {
    const source = await openNic({ queues: 2 });
    new Traffic(source).send(30);
    source.poll();
    const saved = save(source.parts.pf);
    migrationOf(source.parts.pf).setState(MigrationState.RUNNING);
    const { pf } = (await openNic({ queues: 2, ringSize: 32 })).parts;
    const own = save(pf);
    const before = saveFunction(pf, 0);
    const refuses = (bytes, words) => {
      expect(() => load(pf, bytes)).toThrow(refusal("EINVAL", words));
      expect(migrationOf(pf).state).toBe(MigrationState.RESUMING);
      migrationOf(pf).abort();
    };
    for (let length = 0; length < saved.length; length++) refuses(saved.subarray(0, length), /cut short/);
    for (let at = 12; at < saved.length; at += 7) refuses(saved.with(at, saved[at] ^ 0x10), /checksum|cut short|limit/);
    refuses(saved.with(0, 0), /does not start with SPLITQFN/);
    refuses(saved.with(8, 99), /format version 99/);
    refuses(join([saved, new Uint8Array(1)]), /bytes follow/);
    const shortRing = (queue) => {
      const info = TxQueueInfo.decode(Buffer.from(queue.info, "base64"));
      queue.info = Buffer.from(TxQueueInfo.encode({ ...info, ringLen: 1 })).toString("base64");
    };
    for (const [edit, words] of [
      [({ vports }) => Object.assign(vports[0].rx[1], { head: 64 }), /head at 64 in a ring of 64/],
      [({ capabilities }) => Object.assign(capabilities, { otherCaps: "0x8000000000" }), /otherCaps 0x8000000000/],
      [(_, header) => Object.assign(header, { queues: 3 }), /has queues 3/],
      [({ vports }) => shortRing(vports[0].tx[1]), /has 1 descriptors/],
      [({ vports }) => Object.assign(vports[0].tx[1], { id: 0 }), /saved twice/],
      [({ vports }) => Object.assign(vports[0].rx[0].interrupt, { vector: 9 }), /vector 9 is not allocated/],
      [({ vports }) => vports[0].macs.push("00:00:00:00:00:00"), /all-zero/],
      [({ vports }) => vports[0].rss.table.fill(64), /RSS table/],
      [({ vports }) => vports.push(vports[0]), /vport 0 exists/],
      [(state) => Object.assign(state, { trusted: true }), /trusted/],
    ]) {
      refuses(edited(saved, edit), words);
      expect(saveFunction(pf, 0)).toEqual(before);
    }
    expect(parse(save(pf)).state.vports).toEqual(parse(own).state.vports);
    migrationOf(pf).setState(MigrationState.RUNNING);
  });

  it("has the checksum that gzip has", () => {
    const agrees = (bytes, cut) => {
      const zipped = gzipSync(bytes);
      expect(crc32(bytes.subarray(cut), crc32(bytes.subarray(0, cut)))).toBe(zipped.readUInt32LE(zipped.length - 8));
    };
    fc.assert(fc.property(fc.uint8Array({ maxLength: 300, size: "max" }), fc.nat(100), agrees), { seed: 7 });
  });
});
