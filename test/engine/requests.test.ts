import { expect, onTestFinished, test } from "vitest";
import { Mode, Request } from "../../src/abi/records/bus.js";
import { Order, WireMode, Worker } from "../../src/abi/records/worker.js";
import { Device } from "../../src/device/device.js";
import { Engine } from "../../src/engine/engine.js";
import { Workers } from "../../src/engine/workers.js";
import { createNic, WorkerError } from "../../src/index.js";
import { buildFrame } from "../support/frames.js";
import { openNic, until } from "../support/nic.js";

function idleDevice() {
  const device = new Device(new Engine(), { workers: 1, wireMode: WireMode.LOOPBACK });
  device.commit();
  onTestFinished(() => device.workers.close());
  const { engine } = device;
  const worker = device.workerFor(0);
  const post = (order: number) => {
    engine.store(worker.address + Worker.offsets.order, order);
    engine.store(worker.address + Worker.offsets.sequence, worker.sequence + 1);
    engine.exports.request(worker.waker.address, Request.CONTROL);
  };
  return { device, engine, worker, post };
}

test("a million requests reach a worker that sleeps, with no time-out, after each", async () => {
  const { device, engine, worker, post } = idleDevice();
  await device.workers.start();
  const word = (worker.address + Worker.offsets.acknowledged) >>> 2;
  const first = worker.sequence;
  for (let round = 0; round < 1_000_000; round++) {
    const seen = worker.sequence;
    // A paused worker goes straight back to sleep, so each request races with that.
    post(Order.PAUSE);
    for (let spins = 0; spins < 2000 && Atomics.load(engine.words, word) === seen; spins++);
    if (Atomics.wait(engine.words, word, seen, 20_000) === "timed-out") throw new Error(`request ${round} was lost`);
  }
  expect(worker.acknowledged).toBe(first + 1_000_000);
}, 600_000);

test("a request between the worker's last look and its wait is served", () => {
  const { engine, worker, post } = idleDevice();
  expect(engine.exports.prepareToSleep(worker.address)).toBe(1);
  post(Order.PAUSE);
  // With the wake-up lost, this would never return.
  engine.exports.sleep(worker.address);
  engine.exports.poll(worker.address);
  expect([worker.acknowledged, worker.obeying]).toEqual([1, Order.PAUSE]);
});

test("an order that changes while the worker is taking it is taken again", async () => {
  const { device, worker, post } = idleDevice();
  await device.workers.start();
  for (let round = 0; round < 300; round++) {
    for (let flips = 0; flips < 100 + round; flips++) post(flips % 2 ? Order.PAUSE : Order.RUN);
    await until(() => worker.acknowledged === worker.sequence);
    expect(worker.obeying).toBe(round % 2 ? Order.RUN : Order.PAUSE);
  }
});

test("a pause leaves a sleeper asleep, and it obeys before it touches a ring", async () => {
  const nic = await openNic({ workers: 1 });
  const { device } = nic.parts;
  const worker = device.workerFor(0);
  await until(() => worker.waker.mode === Mode.SLEEPING);
  await device.workers.pause();
  expect(worker.acknowledged).toBe(worker.sequence - 1);
  const burst = nic.createBurst(1);
  burst.push(buildFrame());
  nic.tx[0].send(burst);
  await until(() => worker.acknowledged === worker.sequence && worker.waker.mode === Mode.SLEEPING);
  expect(nic.counters().tx.packets).toBe(0);
  device.workers.resume();
  await until(() => nic.counters().tx.packets === 1);
});

test("after a waited pause under full load no ring byte changes", async () => {
  const nic = await openNic({ workers: 2, queues: 2, wire: "discard" });
  const { device, engine, driver } = nic.parts;
  const rings = () => Buffer.from(engine.bytes.slice(driver.plan.shared.start, driver.plan.mempools[0].start));
  const burst = nic.createBurst(32);
  const frame = buildFrame({ l4: "tcp", payload: 60_000 });
  let busyPauses = 0;
  for (let round = 0; round < 30; round++) {
    for (const queue of nic.tx) {
      while (burst.push(frame, { mss: 88 }));
      queue.send(burst);
    }
    await device.workers.pause();
    const [before, sent] = [rings(), nic.counters().tx.packets];
    await new Promise((resolve) => setTimeout(resolve, 3));
    expect([rings().equals(before), nic.counters().tx.packets]).toEqual([true, sent]);
    busyPauses += Number(driver.controls[0].rings.senders.some(({ sent, completed }) => sent > completed));
    device.workers.resume();
  }
  burst.free();
  expect(busyPauses).toBeGreaterThan(0);
});

test("a worker that dies is named, wherever the NIC is used", async () => {
  const nic = await createNic({ workers: 2 });
  const waiting = expect(nic.rx[0].bursts().next()).rejects.toThrow(WorkerError);
  await nic.parts.device.workers.threads[1].terminate();
  await waiting;
  expect(() => nic.poll()).toThrow("device worker 1 died");
  expect(() => nic.rx[0].receive(nic.createBurst(1))).toThrow(WorkerError);
  await expect(nic.ports[0].setMtu(1500)).rejects.toMatchObject({ name: "WorkerError", worker: 1 });
  await nic.close();
});

test("a worker that does not answer is named in a time-out", async () => {
  const { engine, worker } = idleDevice();
  const workers = new Workers(engine, [worker], 100);
  await expect(workers.order(Order.PAUSE, { wakesSleepers: false })).rejects.toThrow(
    "device worker 0 did not answer within 100 ms",
  );
});
