import { describe, expect, it } from "vitest";
import { RxBuffer } from "../../src/abi/descriptors.js";
import { WireMode } from "../../src/abi/records/worker.js";
import { Device } from "../../src/device/device.js";
import { MAX_BITMAP_BYTES, MAX_LOGGED_RANGES } from "../../src/device/pci/dirty-log.js";
import { MAX_MAPPINGS } from "../../src/device/pci/dma.js";
import { migrationOf } from "../../src/device/pci/state/machine.js";
import { MigrationState } from "../../src/device/pci/state/states.js";
import { Engine } from "../../src/engine/engine.js";
import { CONFIGURATIONS, driverMemory, numberedFrame, openNic, PATIENT, refusal, Traffic } from "./support.js";

const PAGE = 4096;
const BIG_PAGE = 4096n;

function bareFunction() {
  const engine = new Engine();
  return new Device(engine, { workers: 0, wireMode: WireMode.RING }).addFunction(0);
}

function map(fn, iova, pages, access = {}) {
  const address = fn.engine.reserve(pages * PAGE, PAGE);
  const range = { iova, length: BigInt(pages * PAGE), address, readable: true, writable: true, ...access };
  fn.dma.map(range);
  return range;
}

function setBits(bitmap) {
  return [...bitmap].flatMap((byte, at) =>
    [0, 1, 2, 3, 4, 5, 6, 7].filter((bit) => byte & (1 << bit)).map((bit) => 8 * at + bit),
  );
}

function dirtyPages(fn, { iova, length } = fn.dma.ranges[0], pageSize = BIG_PAGE) {
  return setBits(fn.dirtyLog.report(iova, length, pageSize));
}

function differingPages(a, b) {
  const pages = [...Array(a.length / PAGE).keys()];
  return pages.filter((page) => a.compare(b, page * PAGE, (page + 1) * PAGE, page * PAGE, (page + 1) * PAGE) !== 0);
}

describe("DMA mappings", () => {
  it("tells a late listener of each range once, whatever its size", () => {
    const fn = bareFunction();
    const ranges = [map(fn, 0n, 1), map(fn, 1n << 32n, 1 << 18), map(fn, 1n << 63n, 3)];
    const heard = [];
    fn.dma.listen({ mapped: (range) => heard.push(range), unmapping: () => {} });
    expect(heard).toEqual(ranges);
  });

  it("refuses overlaps, partial unmaps, empty and wrapping ranges, and changes nothing", () => {
    const fn = bareFunction();
    const range = map(fn, 0x10000n, 4);
    expect(() => map(fn, 0x13000n, 2)).toThrow(refusal("EEXIST", /overlaps/));
    expect(() => fn.dma.unmap(0x10000n, BIG_PAGE)).toThrow(refusal("ENOENT", /not one that was mapped/));
    expect(() => map(fn, 0x20000n, 0)).toThrow(refusal("EINVAL", /empty/));
    expect(() => map(fn, (1n << 64n) - BIG_PAGE, 2)).toThrow(refusal("EINVAL", /wraps/));
    expect(fn.dma.ranges).toEqual([range]);
  });

  it("takes the most mappings, logs them all, and refuses one more", () => {
    const fn = bareFunction();
    const range = map(fn, 0n, 1);
    const at = (page) => ({ ...range, iova: BigInt(page * PAGE) });
    for (let page = 1; page < MAX_MAPPINGS; page++) fn.dma.map(at(page));
    expect(() => fn.dma.map(at(MAX_MAPPINGS))).toThrow(refusal("ENOSPC", /65535/));
    fn.dirtyLog.start([]);
    fn.dma.write(at(MAX_MAPPINGS - 1).iova, new Uint8Array(1));
    expect(dirtyPages(fn, { iova: 0n, length: at(MAX_MAPPINGS).iova })).toEqual([MAX_MAPPINGS - 1]);
  });

  it("leaves memory alone once it is unmapped under traffic", async () => {
    const nic = await openNic({ workers: 2, queues: 2 });
    const { device, pf } = nic.parts;
    const memory = driverMemory(nic);
    new Traffic(nic).send(120);
    await device.exclusive(() => pf.dma.clear());
    const before = Buffer.from(memory);
    memory.fill(0xa5);
    for (const { doorbell } of pf.vport(0).tx) pf.engine.exports.ringDoorbell(doorbell, 1);
    await expect.poll(() => pf.vport(0).tx.every(({ record }) => record.label.halted), PATIENT).toBe(true);
    expect(memory.equals(Buffer.alloc(memory.length, 0xa5))).toBe(true);
    before.copy(memory);
  });

  it.each([
    ["is read-only", { writable: false }, 0],
    ["ends one byte past its mapping", {}, PAGE - 999],
  ])("writes nothing to an Rx buffer that %s", async (_, access, offset) => {
    const nic = await openNic({ wire: "discard" });
    const { device, pf, engine, driver } = nic.parts;
    const address = engine.allocate(2 * PAGE, PAGE);
    pf.dma.map({ iova: 0x1000n, length: BIG_PAGE, address, readable: true, writable: true, ...access });
    RxBuffer.at(engine, driver.plan.ports[0].bufferRings[0][0].descriptors).payload = 0x1000n + BigInt(offset);
    device.wire.put(numberedFrame(0, 7, 1000));
    device.wire.ingress.publish();
    nic.poll();
    expect(nic.counters().drops.badDescriptor).toBe(1);
    expect(engine.bytes.subarray(address, address + 2 * PAGE).some(Boolean)).toBe(false);
  });
});

describe("the dirty log", () => {
  it.each(Object.entries(CONFIGURATIONS))("reports every page that the device changes: %s", async (_, options) => {
    const nic = await openNic({ ...options, spareBuffers: 256 });
    const { pf, driver } = nic.parts;
    const traffic = new Traffic(nic);
    const memory = driverMemory(nic);
    pf.dirtyLog.start([]);
    for (let round = 0; round < 6; round++) {
      // While the function is stopped, only the driver writes.
      migrationOf(pf).setState(MigrationState.STOP);
      traffic.receive();
      traffic.send(25);
      driver.mailbox.drain();
      driver.mailbox.send(9999, new Uint8Array(40).fill(round + 1));
      const before = Buffer.from(memory);
      dirtyPages(pf);
      migrationOf(pf).setState(MigrationState.RUNNING);
      nic.poll();
      const changed = differingPages(before, memory);
      expect(changed.length).toBeGreaterThan(4);
      expect(dirtyPages(pf)).toEqual(expect.arrayContaining(changed));
      expect(dirtyPages(pf)).toEqual([]);
    }
    await traffic.finish();
  });

  it("sets both bits for two bytes across a boundary, and none for reads", () => {
    const fn = bareFunction();
    map(fn, 0x100000n, 100);
    fn.dirtyLog.start([]);
    fn.dma.read(0x100000n, 100);
    fn.dma.write(0x100000n + 32n * BIG_PAGE - 1n, new Uint8Array(2));
    expect(dirtyPages(fn)).toEqual([31, 32]);
  });

  it("lets a copy that is taken in rounds, while workers write, end up identical", async () => {
    const nic = await openNic({ wire: "discard", workers: 2, queues: 2, ringSize: 2048, spareBuffers: 256 });
    const { device, pf } = nic.parts;
    await device.exclusive(() => pf.dirtyLog.start([]));
    const memory = driverMemory(nic);
    const copy = Buffer.from(memory);
    const copyDirty = () => {
      for (const page of dirtyPages(pf)) memory.copy(copy, page * PAGE, page * PAGE, (page + 1) * PAGE);
    };
    for (let sequence = 0; sequence < 1000; sequence++) {
      await expect.poll(() => device.wire.put(numberedFrame(sequence % 16, sequence, 1400)), PATIENT).toBe(true);
      device.wire.ingress.publish();
      if (sequence % 4 === 0) copyDirty();
    }
    await expect.poll(() => nic.counters().rx.packets, PATIENT).toBe(1000);
    await device.exclusive(() => migrationOf(pf).setState(MigrationState.STOP));
    copyDirty();
    expect(differingPages(copy, memory)).toEqual([]);
    await device.exclusive(() => migrationOf(pf).setState(MigrationState.RUNNING));
  });

  it("reports larger pages as the OR of their parts, and clears only what it reports", () => {
    const fn = bareFunction();
    const range = map(fn, 0n, 200);
    fn.dirtyLog.start([]);
    const dirty = () => {
      for (const page of [0, 1, 5, 31, 32, 70, 199]) fn.dma.write(BigInt(page * PAGE), new Uint8Array(1));
    };
    dirty();
    expect(dirtyPages(fn, range, 8192n)).toEqual([0, 2, 15, 16, 35, 99]);
    dirty();
    expect(dirtyPages(fn, { iova: 5n * BIG_PAGE, length: 28n * BIG_PAGE })).toEqual([0, 26, 27]);
    expect(dirtyPages(fn)).toEqual([0, 1, 70, 199]);
  });

  it("keeps a page that is unmapped, and follows mappings that come later", () => {
    const fn = bareFunction();
    const top = (1n << 64n) - 2n * BIG_PAGE;
    fn.dirtyLog.start([{ iova: top, length: 2n * BIG_PAGE }]);
    const range = map(fn, top, 2);
    fn.dma.write(top + BIG_PAGE, new Uint8Array(1));
    fn.dma.unmap(range.iova, range.length);
    expect(dirtyPages(fn, range)).toEqual([1]);
    expect(dirtyPages(fn, range)).toEqual([]);
  });

  it("refuses what VFIO refuses, and gives its memory back", () => {
    const fn = bareFunction();
    const range = map(fn, 0n, 4);
    const inUse = fn.engine.bytesInUse;
    const pages = (count) => Array.from({ length: count }, (_, at) => ({ iova: BigInt(at * PAGE), length: BIG_PAGE }));
    expect(() => dirtyPages(fn)).toThrow(refusal("EINVAL", /not being logged/));
    expect(() => fn.dirtyLog.stop()).toThrow(refusal("EINVAL", /not being logged/));
    expect(() => fn.dirtyLog.start([range, ...pages(1)])).toThrow(/overlap/);
    expect(() => fn.dirtyLog.start([{ iova: 1n, length: BIG_PAGE }])).toThrow(/aligned/);
    expect(() => fn.dirtyLog.start([{ iova: BIG_PAGE, length: 1n << 64n }])).toThrow(/wraps/);
    expect(() => fn.dirtyLog.start(pages(MAX_LOGGED_RANGES + 1))).toThrow(/256 ranges/);
    expect(fn.dirtyLog.start(pages(MAX_LOGGED_RANGES))).toBe(BIG_PAGE);
    expect(() => fn.dirtyLog.start([])).toThrow(refusal("EINVAL", /already/));
    for (const pageSize of [0n, 2048n, 12288n]) expect(() => dirtyPages(fn, range, pageSize)).toThrow(/power of two/);
    expect(dirtyPages(fn, { iova: 0n, length: 256n * BIG_PAGE })).toEqual([]);
    expect(() => dirtyPages(fn, { iova: 0n, length: 257n * BIG_PAGE })).toThrow(/not all of/);
    fn.dirtyLog.stop();
    expect(fn.engine.bytesInUse).toBe(inUse);
    fn.dirtyLog.start([]);
    const most = BigInt(MAX_BITMAP_BYTES * 8 * PAGE);
    expect(fn.dirtyLog.report(0n, most, BIG_PAGE)).toHaveLength(MAX_BITMAP_BYTES);
    expect(() => fn.dirtyLog.report(0n, most + BIG_PAGE, BIG_PAGE)).toThrow(/the limit is/);
  });
});
