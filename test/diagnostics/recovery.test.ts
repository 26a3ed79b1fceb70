import { describe, expect, test } from "vitest";
import { createNic, type NicOptions } from "../../src/index.js";
import { nicRig, numbered, range, totalDrops } from "./support.js";

const SETUPS: NicOptions[] = [{}, { queueModel: "single" }, { txScheduling: "queue" }, { workers: 2, queues: 2 }];

describe.each(SETUPS)("our driver with %o", (setup) => {
  test.each(["stall", "reset"] as const)("recovers from a %s, and accounts for every packet", async (event) => {
    const { nic, send, settle, until, numbers } = await nicRig({ ...setup, watchdog: 500 });
    const idle = nic.counters().buffersInUse;
    await nic.ports[0].setMtu(1500);
    await send(100);
    await settle();
    await nic.inject(event, { queue: 0 });
    await send(20);
    await until(() => nic.counters().recoveries > 0);
    await send(100);
    await settle();
    expect(numbers().slice(-100)).toEqual(range(220).slice(120));
    expect(numbers().length + nic.counters().drops.queueStopped).toBe(220);
    await until(() => nic.counters().buffersInUse === idle);
    expect(nic.counters().recoveries).toBe(1);
    expect([nic.ports[0].mtu, nic.ports[0].linkUp, nic.findings().total]).toEqual([1500, true, 0]);
  });
});

test("the watchdog waits its whole time, and leaves idle and slow queues alone", async () => {
  const { nic, send, turn } = await nicRig({ watchdog: 80, faults: { completionDelay: 70_000 } });
  for (const _ of range(300)) await send(1);
  for (const _ of range(300)) await turn();
  await nic.inject("stall");
  await send(1);
  for (const _ of range(78)) await turn();
  expect(nic.counters().recoveries).toBe(0);
  for (const _ of range(24)) await turn();
  expect(nic.counters().recoveries).toBe(1);
});

test("without a watchdog, a queue that is pushed back is never reset", async () => {
  const clock = { now: 0 };
  const nic = await createNic({ strict: true, wire: { transmit: () => false }, clock: () => clock.now });
  const burst = nic.createBurst(1);
  do {
    burst.push(numbered(0));
    clock.now += 1e9;
    nic.poll();
    await undefined;
  } while (nic.tx[0].send(burst) > 0);
  expect([nic.counters().recoveries, totalDrops(nic)]).toEqual([0, 0]);
  await nic.close();
});

test("a packet whose completion is late at a reset is not also counted as dropped", async () => {
  const { nic, send, settle, until, received } = await nicRig({ faults: { completionDelay: 1_000_000 } });
  await send(50);
  await settle();
  await nic.inject("reset");
  await until(() => nic.counters().recoveries > 0);
  expect([received.length, totalDrops(nic)]).toEqual([50, 0]);
});

test("a flap takes the link down for its length, and the driver hears of both changes", async () => {
  const { nic, send, settle, until, clock, numbers } = await nicRig({ faults: { flapLength: 30 } });
  await nic.inject("flap");
  expect(nic.ports[0].linkUp).toBe(false);
  await send(10);
  await until(() => nic.ports[0].linkUp);
  expect(clock.now).toBe(31e6);
  await send(10);
  await settle();
  expect(numbers()).toEqual(range(20).slice(10));
  expect(nic.counters().drops.linkDown).toBe(10);
});

test("events come at the same times for the same seed", async () => {
  const survivors = async (seed: number) => {
    const faults = { seed, stallEvery: 150, resetEvery: 200, flapEvery: 100, flapLength: 5 };
    const { nic, send, settle, numbers } = await nicRig({ faults, watchdog: 20 });
    for (const _ of range(600)) await send(1);
    await settle();
    expect(nic.counters().recoveries).toBeGreaterThan(2);
    expect(numbers().length + totalDrops(nic)).toBe(600);
    return numbers();
  };
  const first = await survivors(3);
  expect(await survivors(3)).toEqual(first);
  expect(await survivors(4)).not.toEqual(first);
});

describe("our driver starts, is reconfigured and carries traffic", () => {
  test.each([{ mailboxDelay: 3 }, { mailboxFailure: 0.4 }, { mailboxLoss: 0.15 }])("with %o", async (faults) => {
    const { nic, send, settle, numbers } = await nicRig({ faults, clock: undefined, watchdog: 400 });
    for (const mtu of [1500, 600, 9000]) {
      await nic.ports[0].setMtu(mtu);
      await send(50);
      await settle();
    }
    expect(numbers()).toEqual(range(150));
    expect(nic.findings().total).toBe(0);
  });
});

test("a dead mailbox gives an error that says so, and the driver comes back when the mailbox does", async () => {
  const { nic, send, settle, until, numbers } = await nicRig();
  await nic.setFaults({ mailboxFailure: 1 });
  await expect(nic.ports[0].setMtu(1500)).rejects.toThrow("the device failed VERSION 8 times");
  await nic.setFaults({});
  await until(() => nic.counters().recoveries > 0);
  await send(10);
  await settle();
  expect(numbers()).toEqual(range(10));
});

test("an awaited receive goes on after a reset", async () => {
  const { nic } = await nicRig({ clock: undefined });
  const next = nic.rx[0].bursts().next();
  await nic.inject("reset");
  while (nic.counters().recoveries === 0) await new Promise((resolve) => setTimeout(resolve, 1));
  const burst = nic.createBurst(1);
  burst.push(numbered(9));
  nic.tx[0].send(burst);
  expect((await next).value?.bytes(0).slice()).toEqual(numbered(9));
});

describe.each(SETUPS.slice(0, 3))("with %o, a burst that was pushed back half way", (setup) => {
  test.each(["stopped", "reset"])("counts only its unsent part as dropped when the queue is %s", async (how) => {
    const { nic, until, received } = await nicRig({ ...setup, ringSize: 32 });
    const burst = nic.createBurst(20);
    let sent = 0;
    for (const _ of range(2)) {
      while (burst.push(numbered(0)));
      sent += nic.tx[0].send(burst);
      nic.poll();
    }
    const { tx } = nic.counters();
    expect(tx.packets % 20).toBeGreaterThan(0);
    await (how === "reset" ? nic.inject("reset") : nic.ports[0].stopQueue("tx", 0));
    await until(() => (how === "stopped" ? received.length > 0 : nic.counters().recoveries > 0));
    expect([received.length, totalDrops(nic)]).toEqual([tx.packets, sent - tx.packets]);
  });
});

test("a flap may begin while the last one waits for the workers in order to end", async () => {
  const { nic, until } = await nicRig({ workers: 1, faults: { flapLength: 0 } });
  await nic.inject("flap");
  const next = nic.inject("flap");
  nic.poll();
  await next;
  await until(() => nic.ports[0].linkUp);
  expect(nic.counters().recoveries).toBe(0);
});
