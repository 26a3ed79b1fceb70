import fc from "fast-check";
import { expect, test } from "vitest";
import { buildFrame } from "../../support/frames.js";
import { clockedNic, drain, drops, openNic, roundTrip } from "../../support/nic.js";

const TICK = 512;
const HORIZON = TICK * 2 ** 22;
const numbered = (number: number) => buildFrame({ srcPort: number });
const numberOf = ({ bytes }) => bytes[34] * 256 + bytes[35];

test("packets leave in time order, never early and at most three ticks late, from all queues and across the stamp's wrap", async () => {
  const { nic, clock } = await clockedNic({ pacing: true, queues: 3, rss: { table: [0] }, ringSize: 64 });
  const packets = fc.array(fc.record({ delay: fc.nat(100_000), queue: fc.nat(2) }), { minLength: 1, maxLength: 40 });
  const property = fc.property(
    packets,
    fc.integer({ min: 100, max: 30_000 }),
    fc.nat(120_000),
    (plan, step, beforeWrap) => {
      clock.now = (Math.floor(clock.now / (2 * HORIZON)) + 2) * 2 * HORIZON - beforeWrap;
      const times = plan.map(({ delay }) => clock.now + delay);
      const burst = nic.createBurst(1);
      for (const [number, { queue }] of plan.entries()) {
        burst.push(numbered(number), { departure: times[number] });
        expect(nic.tx[queue].send(burst)).toBe(1);
      }
      const left: number[] = [];
      for (; left.length < plan.length; clock.now += step) {
        const now = drain(nic).map((packet) => times[numberOf(packet)]);
        for (const time of now) expect(time).toBeLessThanOrEqual(clock.now);
        left.push(...now);
        expect(left.length).toBeGreaterThanOrEqual(times.filter((time) => time + 3 * TICK <= clock.now).length);
      }
      // Stamps 0 and 1 mean "no time", so the ticks that would have them go with the next.
      const tickOf = (time: number) =>
        Math.max(Math.ceil(time / TICK), Math.floor(Math.ceil(time / TICK) / 2 ** 23) * 2 ** 23 + 2);
      expect(left.map(tickOf)).toEqual(times.map(tickOf).sort((a, b) => a - b));
    },
  );
  fc.assert(property, { seed: 5, numRuns: 60 });
});

test("a waiting packet holds up no others, lap after lap, and is completed after them", async () => {
  const { nic, clock } = await clockedNic({ pacing: true, ringSize: 16 });
  expect(roundTrip(nic, [numbered(999)], { departure: 1e6 })).toEqual([]);
  const others = [...Array(100).keys()];
  expect(roundTrip(nic, others.map(numbered)).map(numberOf)).toEqual(others);
  clock.now = 1e6 + TICK;
  expect(drain(nic).map(numberOf)).toEqual([999]);
});

test("a paced TSO packet leaves whole at its time, through a ring smaller than it", async () => {
  const { nic, clock } = await clockedNic({ pacing: true, ringSize: 16 });
  expect(roundTrip(nic, [buildFrame({ l4: "tcp", payload: 10_000 })], { departure: 10 * TICK, mss: 100 })).toEqual([]);
  clock.now = 10 * TICK;
  expect(drain(nic)).toHaveLength(100);
});

test("a time just inside the horizon waits, one beyond it is dropped, and one long past goes at once", async () => {
  const { nic, clock } = await clockedNic({ pacing: true });
  clock.now = 10 * HORIZON;
  roundTrip(nic, [numbered(1)], { departure: clock.now + HORIZON - 3 * TICK });
  roundTrip(nic, [numbered(2)], { departure: clock.now + HORIZON });
  expect(roundTrip(nic, [numbered(3)], { departure: 0 }).map(numberOf)).toEqual([3]);
  expect(drops(nic)).toEqual({ beyondHorizon: 1 });
  clock.now += HORIZON;
  expect(drain(nic).map(numberOf)).toEqual([1]);
});

test("packets keep their order however late they are sent", async () => {
  const { nic, clock } = await clockedNic({ pacing: true });
  const burst = nic.createBurst(1);
  const property = fc.property(fc.array(fc.nat(3 * HORIZON), { maxLength: 30 }), fc.nat(2e7), (lateness, step) => {
    clock.now += 3 * HORIZON;
    const times = lateness.map((late) => clock.now - late).sort((a, b) => a - b);
    for (const [number, departure] of times.entries()) {
      burst.push(numbered(number), { departure });
      nic.tx[0].send(burst);
      clock.now += step;
    }
    clock.now += 3 * TICK;
    expect(drain(nic).map(numberOf)).toEqual([...times.keys()]);
  });
  fc.assert(property, { seed: 5, numRuns: 60 });
});

test("packets that still wait when their queue stops are counted", async () => {
  const { nic } = await clockedNic({ pacing: true });
  roundTrip(nic, [numbered(1), numbered(2)], { departure: 1e9 });
  await nic.ports[0].stopQueue("tx", 0);
  expect(drops(nic)).toEqual({ queueStopped: 2 });
});

test.each([0, 1])("with %i workers a sleeping device wakes for a departure", async (workers) => {
  const nic = await openNic({ pacing: true, workers });
  const departure = nic.now() + 30e6;
  const burst = nic.createBurst(1);
  burst.push(numbered(1), { departure });
  nic.tx[0].send(burst);
  for await (const _ of nic.rx[0]) break;
  expect(nic.now()).toBeGreaterThanOrEqual(departure);
});
