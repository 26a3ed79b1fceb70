import { once } from "node:events";
import { setImmediate } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { expect, onTestFinished, test } from "vitest";
import { RxBuffer, SingleRxBuffer } from "../../src/abi/descriptors.js";
import { Op, OtherCap, Virtchnl } from "../../src/abi/virtchnl-constants.js";
import { TestBench } from "../../src/diagnostics/diagnostics.js";
import { bareDevice, RawDriver, type RawRing, type RawSetup, tsoContext } from "../support/raw-driver.js";
import { sampleFrames } from "../system/fuzz/samples.js";
import { numbered, range } from "./support.js";

const [ROUND, DONE] = [0, 1];

/** What the scribbler is to write, and where. */
function planFor(victim: RawDriver) {
  const hostOf = (iova: bigint) => victim.address + Number(iova - victim.iova);
  const frames = sampleFrames({ dstMac: victim.mac }).map((frame) => ({ frame, iova: victim.place(frame) }));
  const tx = frames.flatMap(({ frame, iova }, tag) => [
    ...Array(4).fill(victim.data(iova, frame.length, { tag })),
    victim.data(iova, frame.length, { tag, checksum: true, report: true }),
    ...(tag % 4 === 0 ? [tsoContext(300, 54, 100)] : []),
    ...(tag % 8 === 0 ? [victim.data(iova, 40, { eop: false })] : []),
  ]);
  const layout = victim.model === "single" ? SingleRxBuffer : RxBuffer;
  const rx = range(16).map((id) => layout.encode({ id, payload: victim.allocate(2048), header: victim.allocate(256) }));
  const ring = ({ base, size, stride }: RawRing) => ({ address: hostOf(base), size, stride });
  const written = victim.model === "single" ? victim.completionRing : victim.rx;
  const noise = victim.completionRing.base;
  return {
    memoryEnd: victim.bytes,
    frames: frames.map(({ frame, iova }) => ({ address: hostOf(iova), original: frame.slice(0, 128) })),
    descriptors: [
      { ...ring(victim.tx), addressAt: 0, choices: tx },
      { ...ring(victim.bufferRing), addressAt: layout.offsets.payload, choices: rx },
    ],
    tails: [victim.tx, victim.bufferRing].map(({ doorbell, size }) => ({
      address: victim.fn.doorbellAt(doorbell),
      size,
    })),
    noise: { address: hostOf(noise), length: Number(written.base - noise) + written.size * written.stride },
  };
}

const EXTRAS: RawSetup = {
  caps: { csumCaps: 0xffffff, rscCaps: 0xff, otherCaps: BigInt(OtherCap.EDT) },
  rxInfo: { hdrBufferSize: 256, qflags: Virtchnl.RXQ_HDR_SPLIT | Virtchnl.RXQ_RSC },
};

test.each<[string, number, RawSetup, boolean]>([
  ["the hot loops", 10_000_000, {}, false],
  ["every extra, checked", 2_000_000, EXTRAS, true],
  ["the single-queue model", 2_000_000, { model: "single" }, false],
])("a thread that scribbles over %s %i times harms nobody else", async (_, operations, setup, strict) => {
  const { device, clock } = bareDevice();
  const bench = new TestBench(device, { strict });
  const settings = { pollsDoorbells: true, publishesBursts: true, patienceNanos: 1e6 };
  const victim = new RawDriver(device.addFunction(1, settings)).bringUp(setup);
  const neighbour = new RawDriver(device.addFunction(2, { patienceNanos: Number.POSITIVE_INFINITY }))
    .bringUp()
    .postBuffers();
  const control = new Int32Array(new SharedArrayBuffer(8));
  const workerData = { buffer: device.engine.memory.buffer, control, seed: 8, operations, ...planFor(victim) };
  const thread = new Worker(new URL("scribbler.mjs", import.meta.url), { workerData, execArgv: [] });
  onTestFinished(async () => void (await thread.terminate()));
  const ended = once(thread, "exit");

  const own = (sequence: number) => Buffer.from(numbered(sequence, { dstMac: neighbour.mac, srcMac: neighbour.mac }));
  const address = own(0).subarray(0, 12);
  const { tx, rx } = victim.fn.vport(0);
  let [sent, received, restarts] = [0, 0, 0];
  while (control[DONE] < operations || received < sent) {
    Atomics.add(control, ROUND, 1);
    Atomics.notify(control, ROUND);
    if (control[DONE] < operations && sent - received < 32) neighbour.send(own(sent++));
    clock.now += 1e6;
    for (const _ of range(8)) device.poll();
    bench.poll();
    for (const frame of neighbour.receive()) {
      if (RawDriver.holdsGuardBytes(frame)) throw new Error("the device read past a mapping");
      if (!address.equals(frame.subarray(0, 12))) continue;
      if (!own(received++).equals(frame)) throw new Error(`the neighbour's frame ${received - 1} is wrong or missing`);
    }
    if (tx[0].record.label.halted || rx[0].record.label.halted) {
      for (const op of [Op.DISABLE_QUEUES, Op.ENABLE_QUEUES]) victim.call(op, victim.allQueues());
      restarts++;
    }
    if (control[ROUND] % 256 === 0) await setImmediate();
  }
  await ended;

  expect([victim.guardsAreWhole, neighbour.guardsAreWhole]).toEqual([true, true]);
  expect(RawDriver.holdsGuardBytes(victim.at(victim.iova, victim.bytes))).toBe(false);
  expect(bench.findings().findings.filter((finding) => finding.function !== 1)).toEqual([]);
  // The scribbles did reach the device, both as traffic and as mistakes.
  const counts = victim.fn.counts();
  expect(Math.min(received, restarts, counts.tx.packets, counts.rx.packets, counts.segmented)).toBeGreaterThan(20);
});
