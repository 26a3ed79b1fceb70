import { describe, expect, test } from "vitest";
import { RxCompletion } from "../../src/abi/descriptors.js";
import { registersOf } from "../../src/abi/registers.js";
import { Status } from "../../src/abi/virtchnl-constants.js";
import { migrationOf } from "../../src/device/pci/state/machine.js";
import { MigrationState } from "../../src/device/pci/state/states.js";
import { Random } from "../../src/diagnostics/random.js";
import { edited, load, save } from "../migration/support.js";
import { buildFrame } from "../support/frames.js";
import { bareDevice, RawDriver } from "../support/raw-driver.js";

// The numbers and offsets here are those of Linux's virtchnl2.h, and on purpose not the device's own definitions.
const Op = { CAPS: 541, TAKE: 542, GET: 543, SET: 545, TUNE: 546, STEP: 547, LATCHES: 548 };
const Cap = { PTP: 0x2000n, EDT: 0x4000n };
const BASE = 1n << 32n;
const frame = buildFrame({});

const words = (...values: bigint[]) => new Uint8Array(BigUint64Array.from(values).buffer);
const viewOf = (bytes: Uint8Array) => Buffer.from(bytes);
/** A context descriptor that asks for a Tx timestamp in this latch. */
const stampRequest = (latch: number) => words(0n, 0x21n | (BigInt(latch) << 30n));

function card({ otherCaps = Cap.PTP, id = 0, now = 1000 } = {}) {
  const { device, clock } = bareDevice();
  clock.now = now;
  const fn = device.addFunction(id);
  const driver = new RawDriver(fn).bringUp({ caps: { otherCaps }, promiscuous: true }).postBuffers();
  const time = () => viewOf(driver.call(Op.GET, new Uint8Array(16))).readBigUInt64LE();
  const set = (nanos: bigint) => driver.call(Op.SET, words(nanos, 0n));
  const take = (latch: number) => {
    const reply = viewOf(driver.call(Op.TAKE, words(1n << 32n, 0n, 0n, BigInt(latch))));
    return reply[25] ? reply.readBigUInt64LE(16) : undefined;
  };
  const sendStamped = (latch: number) => {
    driver.post(driver.tx, stampRequest(latch));
    driver.send(frame);
    device.poll();
  };
  return { device, clock, fn, driver, time, set, take, sendStamped };
}

describe("the PTP clock", () => {
  test("is offered as Linux needs it", () => {
    const { driver } = card();
    const LINUX_ASKS = 0x2a7;
    const caps = viewOf(driver.call(Op.CAPS, new Uint8Array(104).with(0, LINUX_ASKS & 0xff).with(1, LINUX_ASKS >> 8)));
    expect([caps.length, caps.readUInt32LE(0), caps.readBigUInt64LE(8), caps.readUInt16LE(16)]).toEqual([
      104,
      0x2a3,
      BASE,
      0xffff,
    ]);
    const latches = viewOf(driver.call(Op.LATCHES, words(0xdead_0000_0000n, 0n)));
    expect([latches.length, latches.readUInt16LE(4), latches[6], latches.at(-8)]).toEqual([16 + 64 * 16, 64, 0, 63]);
  });

  test("is refused to a driver that did not ask for it", () => {
    const { driver } = card({ otherCaps: 0n });
    for (const op of Object.values(Op)) expect(driver.request(op, new Uint8Array(104)).status).toBe(Status.ERR_EPERM);
  });

  test("follows any series of sets, steps and rates to within a nanosecond a step", () => {
    const { driver, clock, time, set } = card();
    const random = new Random(1, 0);
    let [expected, increment] = [time(), BASE];
    for (let step = 0; step < 300; step++) {
      const value = BigInt(random.below(2 ** 31));
      if (step % 3 === 0) {
        expected = value << 33n;
        set(expected);
      } else if (step % 3 === 1) {
        driver.call(Op.STEP, words(BigInt.asUintN(64, -value)));
        expected -= value;
      } else {
        increment = BASE / 2n + 2n * value;
        driver.call(Op.TUNE, words(increment));
      }
      const elapsed = random.below(1e9);
      clock.now += elapsed;
      expected += (BigInt(elapsed) * increment) / BASE;
      expect(Math.abs(Number(BigInt.asIntN(64, time() - expected)))).toBeLessThanOrEqual(3);
    }
  });

  test("takes rates from half to one and a half, and no others", () => {
    const { driver } = card();
    const statuses = [0n, BASE / 2n - 1n, BASE / 2n, (3n * BASE) / 2n, (3n * BASE) / 2n + 1n].map(
      (increment) => driver.request(Op.TUNE, words(increment)).status,
    );
    expect(statuses).toEqual([Status.ERR_ERANGE, Status.ERR_ERANGE, 0, 0, Status.ERR_ERANGE]);
  });

  test.each([0, 1])("is captured in the registers of function %i by a write to the trigger", (id) => {
    const { driver, fn, clock, set } = card({ id });
    const caps = viewOf(driver.call(Op.CAPS, new Uint8Array(104).with(0, 1)));
    const [low, high, trigger] = [24, 28, 40].map((offset) => caps.readUInt32LE(offset));
    expect(high).toBeLessThan(registersOf(fn.kind).barBytes);
    set((7n << 32n) + 5n);
    fn.writeRegister(trigger, 0);
    clock.now += 100;
    expect([fn.readRegister(high), fn.readRegister(low)]).toEqual([7, 5]);
  });

  test("stamps received packets, and sent ones in the latch that they name", () => {
    const { driver, clock, set, take, sendStamped } = card();
    set(1n << 60n);
    clock.now += 250;
    sendStamped(63);
    const { timeFlags, time } = RxCompletion.decode(driver.slot(driver.rx, 0));
    expect([timeFlags & 1, time]).toEqual([1, 250]);
    expect([take(62), take(63), take(63)]).toEqual([undefined, (1n << 60n) + 250n, undefined]);
    sendStamped(2 ** 18 - 1);
    expect(driver.receive()).toEqual([frame, frame]);
    expect(driver.request(Op.TAKE, words(1n << 32n, 0n, 0n, 64n)).status).toBe(Status.ERR_ENXIO);
  });

  test("is the one that departure times are on", () => {
    const { driver, device, clock, set } = card({ otherCaps: Cap.PTP | Cap.EDT });
    const [start, wait, tick] = [1_700_000_000n << 30n, 1_024_000, 512n];
    set(start);
    const descriptor = viewOf(driver.data(driver.place(frame), frame.length));
    descriptor.writeUIntLE(Number(((start + BigInt(wait)) / tick) & 0x7f_ffffn), 9, 3);
    driver.post(driver.tx, descriptor);
    const arrivals = [0, wait - 1, 1].map((nanos) => {
      clock.now += nanos;
      device.poll();
      return driver.receive().length;
    });
    expect(arrivals).toEqual([0, 0, 1]);
  });

  test("runs on through a reset, which empties the latches", () => {
    const { driver, fn, time, set, take, sendStamped } = card();
    set(5000n);
    sendStamped(1);
    fn.reset();
    driver.openMailbox();
    driver.bringUp({ caps: { otherCaps: Cap.PTP } });
    expect([time(), take(1)]).toEqual([5000n, undefined]);
  });

  test("keeps its time, rate and latches on a card whose own clock is behind", () => {
    const source = card({ now: 1e12 });
    source.set(1n << 60n);
    source.driver.call(Op.TUNE, words((5n * BASE) / 4n));
    source.sendStamped(2);
    source.clock.now += 400;
    const state = save(source.fn);
    const { fn, clock } = card();
    load(fn, state);
    migrationOf(fn).setState(MigrationState.RUNNING);
    clock.now += 400;
    expect([fn.clock.now(), fn.clock.takeLatch(2)]).toEqual([(1n << 60n) + 1000n, 1n << 60n]);
    for (const bad of [{ increment: 0 }, { nanos: `${2n ** 64n}` }, { latches: [{ index: 64, nanos: "0" }] }]) {
      const damaged = edited(state, ({ ptp }) => Object.assign(ptp, bad));
      expect(() => load(card().fn, damaged)).toThrow(/wrong at ptp/);
    }
  });

  test("leaves a function room for a state of version 1, which has one vector fewer and no clock", () => {
    const older = edited(save(card().fn), (state, header) => {
      header.vectors--;
      state.vectors.pop();
      state.ptp = undefined;
    });
    const { fn, set } = card();
    set(77n);
    load(fn, older);
    expect([fn.vports.size, fn.clock.now()]).toEqual([1, 77n]);
  });
});
