import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { DynCtl, registersOf, VectorRegisters } from "../../src/abi/registers.js";
import { Feature, FeatureFlag, serveFeature } from "../../src/device/pci/state/feature.js";
import { migrationOf } from "../../src/device/pci/state/machine.js";
import { MigrationState, pathBetween } from "../../src/device/pci/state/states.js";
import {
  driverMemory,
  dropped,
  interruptCounts,
  load,
  numberedFrame,
  openNic,
  PATIENT,
  refusal,
  save,
  Traffic,
} from "./support.js";

const { ERROR, STOP, RUNNING, STOP_COPY, RESUMING, RUNNING_P2P, PRE_COPY, PRE_COPY_P2P } = MigrationState;
const STATES = [STOP, RUNNING, STOP_COPY, RESUMING, RUNNING_P2P, PRE_COPY, PRE_COPY_P2P];
/** VFIO's next hop, from the row's state towards the column's. 0 is a refusal. */
const NEXT_HOP = [
  [1, 5, 3, 4, 5, 5, 5],
  [5, 2, 5, 5, 5, 6, 5],
  [1, 1, 3, 1, 1, 0, 0],
  [1, 1, 1, 4, 1, 1, 1],
  [1, 2, 1, 1, 5, 2, 7],
  [2, 2, 7, 2, 2, 6, 7],
  [5, 5, 3, 5, 5, 6, 7],
];

describe("the migration states", () => {
  it.each([
    [1, [1, 2, 3, 4]],
    [3, [1, 2, 3, 4, 5]],
    [5, [1, 2, 3, 4, 6]],
    [7, STATES],
  ])("take VFIO's paths with flags %i", async (flags, offered) => {
    const { pf } = (await openNic()).parts;
    const saved = save(pf);
    migrationOf(pf).flags = flags;
    for (const from of offered) {
      for (const to of [ERROR, ...STATES, 8, 0xffffffff]) {
        pf.resetDevice();
        migrationOf(pf).setState(from);
        if (from === RESUMING) migrationOf(pf).write(saved);
        const path = [];
        for (let at = from; offered.includes(to) && at !== to && at !== ERROR; path.push(at))
          at = NEXT_HOP[at - 1][to - 1];
        if (!offered.includes(to) || path.includes(ERROR)) {
          expect(() => migrationOf(pf).setState(to)).toThrow(refusal("EINVAL", /migration state/));
          expect(migrationOf(pf).state).toBe(from);
        } else {
          expect(pathBetween(from, to, flags)).toEqual(path.filter((hop) => offered.includes(hop)));
          migrationOf(pf).setState(to);
          expect([migrationOf(pf).state, pf.isRunning]).toEqual([to, to === RUNNING || to === PRE_COPY]);
        }
      }
    }
  });

  it.each([STOP, RUNNING_P2P, PRE_COPY_P2P])("write nothing and fire nothing in state %i", async (state) => {
    const nic = await openNic({ wire: "discard", queues: 2 });
    const { device, pf, driver } = nic.parts;
    migrationOf(pf).setState(state);
    new Traffic(nic).send(10);
    driver.mailbox.send(9999, new Uint8Array(8));
    const [memory, interrupts, counts] = [Buffer.from(driverMemory(nic)), interruptCounts(pf), pf.counts()];
    pf.writeRegister(registersOf("pf").vectors + VectorRegisters.SPACING, DynCtl.INTENA_M | DynCtl.SWINT_TRIG_M);
    const arrive = () => {
      for (let flow = 0; flow < 5; flow++) device.wire.put(numberedFrame(flow, 0));
      device.wire.ingress.publish();
      nic.poll();
    };
    arrive();
    const first = save(pf);
    arrive();
    expect(save(pf)).toEqual(first);
    expect(driverMemory(nic).equals(memory)).toBe(true);
    expect([interruptCounts(pf), pf.counts()]).toEqual([interrupts, counts]);
    expect(device.drops().portDown).toBe(10);

    migrationOf(pf).setState(RUNNING);
    nic.poll();
    expect(interruptCounts(pf)[1]).toBe(interrupts[1] + 1);
    expect([nic.counters().tx.packets, pf.mailbox.backlog]).toEqual([10, 0]);
  });

  it("writes nothing in STOP while other workers still hold frames for it", async () => {
    const nic = await openNic({ workers: 2, queues: 2, rss: { table: [1] } });
    const { device, pf } = nic.parts;
    const traffic = new Traffic(nic, { lengths: [1400] });
    traffic.send(120);
    const waiting = () => device.exclusive(() => device.handoffs.flatMap((ring) => ring.waiting()).length);
    await expect.poll(waiting, PATIENT).toBeGreaterThan(0);
    await device.exclusive(() => migrationOf(pf).setState(STOP));
    traffic.receive();
    traffic.receive();
    const memory = Buffer.from(driverMemory(nic));
    await expect.poll(waiting, PATIENT).toBe(0);
    expect(driverMemory(nic).equals(memory)).toBe(true);
    const { tx, rx, drops } = nic.counters();
    expect(rx.packets + drops.queueStopped).toBe(tx.packets);
    await device.exclusive(() => migrationOf(pf).setState(RUNNING));
  });

  it.each([PRE_COPY, STOP_COPY])(
    "go on with the same filters and rings when cancelled from state %i",
    async (state) => {
      const nic = await openNic({ queues: 2, promiscuous: false });
      await nic.ports[0].addMac("02:00:00:00:00:02");
      const migration = migrationOf(nic.parts.pf);
      const traffic = new Traffic(nic);
      for (let round = 0; round < 10; round++) {
        traffic.send(30);
        migration.setState(state);
        expect(migration.read(5)).toHaveLength(5);
        nic.poll();
        migration.setState(RUNNING);
        expect(() => migration.read(5)).toThrow(refusal("EINVAL", /no state to read in RUNNING/));
        nic.poll();
        traffic.receive(8);
      }
      await traffic.finish();
      expect(dropped(nic)).toEqual({});
    },
  );

  it("send the header in PRE_COPY, which a wrong destination refuses at once", async () => {
    const migration = migrationOf((await openNic({ queues: 2 })).parts.pf);
    migration.setState(PRE_COPY);
    const header = migration.read(4096);
    expect(migration.read(4096)).toHaveLength(0);
    const wrong = migrationOf((await openNic({ queues: 3 })).parts.pf);
    wrong.setState(RESUMING);
    expect(() => wrong.write(header)).toThrow(refusal("EINVAL", /has vectors 3, and this one has 4/));
    migration.setState(STOP_COPY);
    const size = migration.stopCopyBytes();
    const rest = migration.read(1 << 20);
    expect(rest).toHaveLength(size);
    load((await openNic({ queues: 2 })).parts.pf, header, rest);
  });

  it("load the same from chunks of any size", async () => {
    const nic = await openNic({ queues: 2, clock: () => 5 });
    new Traffic(nic).send(40);
    nic.poll();
    const { pf } = nic.parts;
    const saved = save(pf);
    const loadsIn = (sizes) => {
      const chunks = [];
      for (let at = 0; at < saved.length; at += chunks.at(-1).length) {
        chunks.push(saved.subarray(at, at + sizes[chunks.length % sizes.length]));
      }
      pf.resetDevice();
      load(pf, ...chunks);
      expect(Buffer.compare(save(pf), saved)).toBe(0);
    };
    const sizes = fc.array(fc.integer({ min: 1, max: 3000 }), { minLength: 1 });
    fc.assert(fc.property(sizes, loadsIn), { seed: 7, numRuns: 20, examples: [[[1]], [[saved.length]]] });
    migrationOf(pf).setState(RUNNING);
  });

  it("end in ERROR when no state can be kept, until a reset", async () => {
    const { pf, engine } = (await openNic()).parts;
    const saved = save(pf);
    const allocate = vi.spyOn(engine, "allocate").mockImplementation(() => {
      throw new RangeError("out of memory");
    });
    expect(() => load(pf, saved)).toThrow(refusal("EIO", /out of memory.*reset the function/));
    allocate.mockRestore();
    expect(migrationOf(pf).state).toBe(ERROR);
    for (const state of [ERROR, ...STATES]) expect(() => migrationOf(pf).setState(state)).toThrow(/migration state/);
    pf.resetDevice();
    expect([migrationOf(pf).state, pf.isRunning]).toEqual([RUNNING, true]);
  });
});

describe("DEVICE_FEATURE", () => {
  const { GET, SET, PROBE } = FeatureFlag;
  const words = (...values) => Buffer.from(new BigUint64Array(values.map(BigInt)).buffer);
  function request(flags, data = words(), argsz = 4096) {
    return Buffer.concat([Buffer.from(new Uint32Array([argsz, flags]).buffer), data]);
  }
  const reply = (fn, ...parts) => Buffer.from(serveFeature(fn, request(...parts)));
  const FEATURES = {
    [Feature.VF_TOKEN]: [SET, words(1, 2)],
    [Feature.MIGRATION]: [GET],
    [Feature.MIGRATION_STATE]: [GET | SET, words(RUNNING)],
    [Feature.LOGGING_START]: [SET, words(4096, 0)],
    [Feature.LOGGING_STOP]: [SET],
    [Feature.LOGGING_REPORT]: [GET, words(0, 4096, 4096)],
    [Feature.STOP_COPY_SIZE]: [GET],
  };

  it("answers every index with every mix of GET, SET and PROBE", async () => {
    const { pf } = (await openNic()).parts;
    pf.onToken = vi.fn();
    for (const index of [...Array(12).keys(), 0xffff]) {
      for (let mix = 0; mix < 8; mix++) {
        const [operations, data] = FEATURES[index] ?? [];
        const [asked, isProbe] = [(mix << 16) & (GET | SET), ((mix << 16) & PROBE) !== 0];
        pf.dirtyLog.close();
        if (index !== Feature.LOGGING_START) pf.dirtyLog.start([]);
        const call = () => reply(pf, index | (mix << 16), isProbe ? words() : data);
        if (asked === (GET | SET) && !isProbe) expect(call).toThrow(refusal("EINVAL", /only with PROBE/));
        else if (!operations) expect(call).toThrow(refusal("ENOTTY", /no feature/));
        else if (asked & ~operations || mix === 0) expect(call).toThrow(refusal("EINVAL", /no (GET|SET|operation)/));
        else if (!isProbe) expect(call().readUInt32LE(4)).toBe(index | asked);
        else {
          expect(call()).toHaveLength(8);
          // Logging is as it was.
          if (index === Feature.LOGGING_START) pf.dirtyLog.start([]);
          else pf.dirtyLog.stop();
        }
      }
    }
    expect(pf.onToken.mock.calls).toEqual([[new Uint8Array(words(1, 2))]]);
  });

  it("carries flags, states, page sizes and bitmaps", async () => {
    const { pf } = (await openNic()).parts;
    const [{ iova }] = pf.dma.ranges;
    expect(reply(pf, Feature.MIGRATION | GET)).toEqual(request(Feature.MIGRATION | GET, words(7), 16));
    reply(pf, Feature.MIGRATION_STATE | SET, words(PRE_COPY));
    expect(reply(pf, Feature.MIGRATION_STATE | GET).readUInt32LE(8)).toBe(PRE_COPY);
    expect(reply(pf, Feature.LOGGING_START | SET, words(65536, 1, iova, 1 << 20)).readUInt32LE(8)).toBe(4096);
    pf.dma.write(iova + 65n * 4096n, new Uint8Array(1));
    const range = words(iova, 1 << 19, 4096);
    expect(() => reply(pf, Feature.LOGGING_REPORT | GET, range, 47)).toThrow(refusal("EINVAL", /leaves room/));
    expect(reply(pf, Feature.LOGGING_REPORT | GET, range, 48).subarray(32)).toEqual(words(0, 2));
  });

  it("refuses an unknown flag, a small argsz and data that is cut short", async () => {
    const { pf } = (await openNic()).parts;
    expect(() => reply(pf, Feature.MIGRATION | GET | (1 << 19))).toThrow(refusal("EINVAL", /unknown bit/));
    expect(() => reply(pf, Feature.MIGRATION | GET, words(), 7)).toThrow(refusal("EINVAL", /argsz is 7/));
    expect(() => reply(pf, Feature.LOGGING_START | SET, words(4096, 0xffffffff))).toThrow(/256 ranges/);
    for (const whole of [
      request(Feature.MIGRATION_STATE | SET, words(STOP)),
      request(Feature.LOGGING_START | SET, words(4096, 1, 0, 4096)),
    ]) {
      for (let length = 0; length < whole.length; length++) {
        expect(() => serveFeature(pf, whole.subarray(0, length))).toThrow(refusal("EINVAL", /cut short/));
      }
    }
    expect(migrationOf(pf).state).toBe(RUNNING);
  });
});
