import { expect, test } from "vitest";
import { CompletionKind, TxField } from "../../src/abi/descriptors.js";
import { WireMode } from "../../src/abi/records/worker.js";
import { TestBench } from "../../src/diagnostics/diagnostics.js";
import { buildFrame } from "../support/frames.js";
import * as build from "../support/raw-driver.js";
import { Stage } from "../system/fuzz/scenario.js";

const { bareDevice, RawDriver } = build;

test("bursts give the same descriptors, bytes and counts as packets that go one by one", () => {
  const inBursts = new Stage(build);
  // The checker has every packet fetched, sent and placed by itself.
  const oneByOne = new Stage(build, (device) => void new TestBench(device, { strict: true }));
  let descriptors = 0;
  for (let number = 0; number < 120; number++) {
    const seen = inBursts.play(1, number);
    expect(seen, `scenario ${number}`).toEqual(oneByOne.play(1, number));
    descriptors += seen.received.flat().length;
  }
  expect(descriptors).toBeGreaterThan(5000);
});

test("queue scheduling that was not negotiated has completions of four bytes, over several laps", () => {
  const { device } = bareDevice(WireMode.DISCARD);
  const driver = new RawDriver(device.addFunction(0)).bringUp({ model: "queue", completionRingSize: 8 });
  const words = () => new Uint32Array(driver.at(driver.completionRing.base, 64).slice().buffer);
  for (let count = 0; count < 20; count++) {
    driver.send(buildFrame({}));
    driver.send(buildFrame({}), { report: true });
    device.poll();
    const gen = 1 - (Math.floor(count / 8) % 2);
    const low = (CompletionKind.RS << TxField.TXD_COMPLQ_COMPL_TYPE_S) | (gen << TxField.TXD_COMPLQ_GEN_S);
    expect(words()[count % 8]).toBe(low | ((2 * count + 2) << 16));
  }
  expect([...words().subarray(8)]).toEqual(Array(8).fill(0));
});

test("a guest's descriptors are all ready when a poll ends, also across the ring's wrap", () => {
  const { device } = bareDevice();
  const driver = new RawDriver(device.addFunction(0)).bringUp({ promiscuous: true }).postBuffers();
  for (let round = 0; round < 10; round++) {
    const frames = Array.from({ length: 23 }, (_, srcPort) => buildFrame({ srcPort, id: round }));
    for (const frame of frames) driver.send(frame);
    device.poll();
    expect(driver.receive()).toEqual(frames);
  }
});

test("the tests run on the checked build, in which a broken invariant traps", () => {
  const { device } = bareDevice(WireMode.RING);
  const driver = new RawDriver(device.addFunction(0)).bringUp({ promiscuous: true }).postBuffers();
  device.poll();
  const { ring } = driver.fn.vports.get(driver.vportId).rx[0];
  ring.position.next = ring.position.size + 1;
  device.wire.put(buildFrame({}));
  device.wire.ingress.publish();
  expect(() => device.poll()).toThrow(WebAssembly.RuntimeError);
});
