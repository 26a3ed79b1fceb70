import { describe, expect, test } from "vitest";
import { buildFrame, createNic, restoreNic, snapshotNic } from "../../../src/index.js";
import { clockedNic, drain, hex, openNic } from "../../support/nic.js";
import { received } from "../packets/support.js";

const frame = buildFrame({ destinationPort: 319, length: 86 });
/** A time of day, which a double cannot hold to the nanosecond. */
const TODAY = 1_798_000_000_123_456_789n;

test("the clock is read, set, stepped and tuned, and runs on through a reset", async () => {
  const { nic, clock } = await clockedNic({ ptp: true });
  const { ptp } = nic;
  clock.now = 500;
  expect(ptp.now()).toBe(500n);
  await ptp.set(TODAY);
  await ptp.step(-1001);
  await ptp.tune(250_000_000);
  clock.now += 4e9;
  expect([ptp.now(), ptp.adjustment, nic.now()]).toEqual([TODAY - 1001n + 5_000_000_000n, 250_000_000, 4e9 + 500]);
  await nic.inject("reset");
  nic.poll();
  await nic.ports[0].statistics();
  clock.now += 4;
  expect([nic.counters().recoveries, await ptp.send(frame)]).toEqual([1, TODAY - 1001n + 5_000_000_005n]);
});

describe.each([{}, { txScheduling: "queue" }, { queueModel: "single" }])("with %j", (options) => {
  test("packets are stamped to the nanosecond as they leave and arrive", async () => {
    const { nic, clock } = await clockedNic({ ...options, ptp: true, queues: 2, rss: { table: [0] } });
    await nic.ptp.set(TODAY);
    await nic.ptp.tune(-500_000_000);
    const burst = nic.createBurst(1);
    for (let turn = 1; turn <= 70; turn++) {
      clock.now = turn * 6e9;
      const [sentAt, time] = [clock.now, TODAY + BigInt(turn * 3e9)];
      expect(await nic.ptp.send(frame, turn % 2)).toBe(time);
      clock.now += 3e9;
      nic.rx[0].receive(burst);
      expect([nic.ptp.arrivalOf(burst, 0), burst.timestamp(0)]).toEqual([time, sentAt]);
      expect(hex([burst.bytes(0)])).toEqual(hex([frame]));
      burst.free();
    }
  });
});

test("a departure time stays on the NIC's clock", async () => {
  const { nic, clock } = await clockedNic({ ptp: true, pacing: true });
  await nic.ptp.set(TODAY);
  await nic.ptp.tune(100_000_000);
  const burst = nic.createBurst(2);
  burst.push(frame, { departure: 1e9 });
  burst.pushFragments([frame.subarray(0, 20), frame.subarray(20)], { departure: 1e9 });
  nic.tx[0].send(burst);
  const arrived = [0, 1e9 - 1, 1e9 + 512].map((now) => {
    clock.now = now;
    return drain(nic).length;
  });
  expect(arrived).toEqual([0, 0, 2]);
});

test("the clock, its rate and a held packet's time survive a snapshot", async () => {
  const { nic, clock } = await clockedNic({ ptp: true });
  await nic.ptp.set(TODAY);
  await nic.ptp.tune(250_000_000);
  clock.now = 8e9;
  const held = received(nic, [frame]);
  const restored = await restoreNic(await snapshotNic(nic, { bursts: [held] }), { clock: () => clock.now });
  held.free();
  clock.now += 8e9;
  const { ptp } = restored.nic;
  expect([ptp.adjustment, ptp.arrivalOf(restored.bursts[0], 0), await ptp.send(frame)]).toEqual([
    250_000_000,
    TODAY + 10_000_000_000n,
    TODAY + 20_000_000_000n,
  ]);
  await restored.nic.close();
});

test("a VF has a clock of its own, which its next driver finds as it was at first", async () => {
  const { nic, clock } = await clockedNic({ ptp: true });
  await nic.admin.addVfs([{ id: 0 }]);
  const first = await nic.openVf(0, { ptp: true });
  await first.ptp.set(TODAY);
  clock.now = 77;
  const own = buildFrame({ sourceMac: first.ports[0].mac });
  expect([await first.ptp.send(own), nic.ptp.now()]).toEqual([TODAY + 77n, 77n]);
  await first.close();
  expect((await nic.openVf(0, { ptp: true })).ptp.now()).toBe(77n);
});

test("with a worker, 64 frames can wait for their times, and one more is refused", async () => {
  const { ptp } = await openNic({ ptp: true, workers: 1, wire: "discard" });
  const before = ptp.now();
  const sends = Array.from({ length: 64 }, () => ptp.send(frame));
  await expect(ptp.send(frame)).rejects.toMatchObject({ code: "EBUSY" });
  const times = await Promise.all(sends);
  expect(times.filter((time) => time < before || time > ptp.now())).toEqual([]);
});

test("mistakes are named", async () => {
  const [nic, plain] = [await openNic({ ptp: true }), await openNic()];
  expect(() => plain.ptp).toThrow("needs the ptp option");
  await expect(createNic({ ptp: true, queueModel: "single", rxDescriptors: "base" })).rejects.toThrow("ptp: needs");
  for (const time of [-1, 0.5, 2n ** 64n, "1", 2 ** 60]) await expect(nic.ptp.set(time)).rejects.toThrow("nanos: must");
  for (const rate of [500_000_001, Number.NaN, 1n]) await expect(nic.ptp.tune(rate)).rejects.toThrow("to 500000000");
  await expect(nic.ptp.send(frame, 1)).rejects.toThrow("queue: must be");
  expect(() => nic.ptp.arrivalOf(plain.createBurst(1), 0)).toThrow("another NIC");
  await nic.ports[0].stopQueue("tx", 0);
  await expect(nic.ptp.send(frame)).rejects.toThrow("got no timestamp");
  await nic.close();
  expect(() => nic.ptp.now()).toThrow("closed");
});
