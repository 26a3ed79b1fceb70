import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { describe, expect, onTestFinished, test } from "vitest";
import { createCable, createNic, restoreNic, snapshotNic } from "../../src/index.js";
import { drain, drops, hex, openNic, roundTrip } from "../support/nic.js";
import { expectStream, first, flood, linkBecomes, numbered, totalDrops } from "./traffic.js";

const SIZES = [60, 61, 1514, 127, 9014, 128, 700];

/** A copy is what another thread would get, and takes the way through the shared memory. */
describe.each([
  ["on one thread", () => createCable()],
  ["through its shared memory", () => structuredClone(createCable())],
])("a cable %s", (_, newCable) => {
  async function joined(options = {}) {
    const ends = newCable();
    const [left, right] = [await openNic({ wire: ends[0], ...options }), await openNic({ wire: ends[1] })];
    await linkBecomes(left, true);
    return { left, right, ends };
  }

  test.each([0, 2])("carries frames of every size both ways, over many laps, with %i workers", async (workers) => {
    const { left, right } = await joined({ workers, queues: 2 });
    await expectStream(first(left), first(right), { count: 3000, sizes: SIZES, queue: 1 });
    await expectStream(first(right), first(left), { count: 3000, sizes: SIZES });
    expect(totalDrops(left, right)).toBe(0);
  });

  test("carries frames over the end of rings that are never empty", async () => {
    const { left, right } = await joined({ ringSize: 64 });
    const burst = left.createBurst(32);
    const taken = right.createBurst(8);
    for (let made = 0, received = 0; received < 4000; taken.free()) {
      while (burst.push(numbered(made, SIZES))) made++;
      left.tx[0].send(burst);
      for (const nic of [left, right]) nic.poll();
      right.rx[0].receive(taken);
      for (let index = 0; index < taken.length; index++) {
        expect(Buffer.compare(taken.bytes(index), numbered(received++, SIZES))).toBe(0);
      }
    }
    burst.free();
  });

  test("pushes back on the sender, and loses nothing", async () => {
    const { left, right } = await joined();
    const sent = flood(left, [1000], [right]);
    let received = 0;
    for (let more = 1; more > 0; received += more) {
      left.poll();
      more = drain(right).length;
    }
    expect([received, totalDrops(left, right)]).toEqual([sent, 0]);
  });

  test("has a link only while both ends are plugged in, and delivers what was sent before it went down", async () => {
    const ends = newCable();
    const left = await openNic({ wire: ends[0] });
    expect(left.ports[0].linkUp).toBe(false);
    roundTrip(left, [numbered(0, SIZES)]);
    expect(drops(left)).toEqual({ linkDown: 1 });
    const right = await openNic({ wire: ends[1] });
    await linkBecomes(left, true);
    roundTrip(right, [numbered(1, SIZES)]);
    await right.close();
    expect(hex(drain(left))).toEqual(hex([numbered(1, SIZES)]));
    await linkBecomes(left, false);
  });

  test("counts every frame that is inside it when the receiver closes", async () => {
    const { left, right } = await joined();
    const sent = flood(left, [1000], [right]);
    await right.close();
    drain(left);
    await left.close();
    expect(totalDrops(left, right)).toBe(sent);
  });

  test("refuses a second NIC on one end, and leaves the first alone", async () => {
    const { left, right, ends } = await joined();
    for (const wire of [ends[0], structuredClone(ends[0])]) {
      await expect(createNic({ wire })).rejects.toThrow("this end of the cable is already plugged into a NIC");
    }
    await expectStream(first(left), first(right), { count: 10 });
    await left.close();
    await expect(createNic({ wire: ends[0] })).rejects.toThrow("this end of the cable is closed");
  });

  test("passes to a restored NIC, and stays open when the old one closes", async () => {
    const { left, right, ends } = await joined();
    const { nic } = await restoreNic(await snapshotNic(left), { wire: ends[0] });
    onTestFinished(() => nic.close());
    expect(left.ports[0].linkUp).toBe(false);
    await left.close();
    await expectStream(first(nic), first(right), { count: 100 });
    await expectStream(first(right), first(nic), { count: 100 });
  });
});

test("a cable's end works on another thread, which sleeps until frames come", async () => {
  const [near, far] = createCable();
  const nic = await openNic({ wire: near });
  const thread = new Worker(new URL("reflector.mjs", import.meta.url), { workerData: far });
  await linkBecomes(nic, true);
  await expectStream(first(nic), first(nic), { count: 5000, sizes: SIZES });
  await expectStream(first(nic), first(nic), { count: 20, window: 1 });
  thread.postMessage("close");
  await once(thread, "exit");
  await linkBecomes(nic, false);
});

test("a built-in wire is an ordinary one to a wire that wraps it", async () => {
  const [near, far] = createCable();
  let seen = 0;
  const counting = {
    attach: (port) => near.attach(port),
    transmit: (frame, queue) => near.transmit(frame, queue) !== false && ++seen > 0,
    close: () => near.close(),
  };
  const [left, right] = [await openNic({ wire: counting }), await openNic({ wire: far })];
  await expectStream(first(left), first(right), { count: 500, sizes: SIZES });
  await expectStream(first(right), first(left), { count: 500, sizes: SIZES });
  expect(seen).toBe(500);
  expect(() => far.transmit(numbered(0, SIZES), 0)).toThrow("is plugged into a NIC, so send through that NIC");
  await left.close();
  await linkBecomes(right, false);
});
