import fc from "fast-check";
import { expect, test } from "vitest";
import type { Burst } from "../../../src/index.js";
import { buildFrame } from "../../support/frames.js";
import { cut, drain, openNic } from "../../support/nic.js";
import { received } from "./support.js";

const FREE = 255;
const numbered = (srcPort: number, length = 64) => buildFrame({ srcPort, length });
const numbersIn = (burst: Burst) =>
  Array.from({ length: burst.length }, (_, at) => burst.view.getUint16(burst.l4Offset(at)));

test("dispatch does what a plain model does, and leaks no buffer", async () => {
  const nic = await openNic();
  const idle = nic.counters().buffersInUse;
  const frames = Array.from({ length: 12 }, (_, at) => numbered(at, [64, 1500, 5000][at % 3]));
  const choice = fc.constantFrom(0, 1, 2, 3, 4, FREE);
  const round = fc.tuple(fc.nat(3), fc.array(choice, { minLength: 12, maxLength: 12 }));
  const capacities = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 3, maxLength: 3 });
  const property = fc.property(capacities, fc.array(round, { maxLength: 5 }), (capacities, rounds) => {
    const bursts = [12, ...capacities].map((capacity) => nic.createBurst(capacity));
    for (const frame of frames) bursts[0].pushFragments(cut(frame, [2000]));
    const model = [[...frames.keys()], [], [], []];
    // One output is named twice, and one is always the burst that is dispatched.
    const named = [0, 1, 2, 3, 1];
    for (const [from, choices] of rounds) {
      const before = model[from].splice(0);
      for (const [at, number] of before.entries()) {
        const to = named[choices[at]];
        if (choices[at] !== FREE) model[model[to].length < bursts[to].capacity ? to : from].push(number);
      }
      const outputs = named.map((to) => bursts[to]);
      const left = bursts[from].dispatch(from % 2 ? choices : Uint8Array.from(choices), outputs);
      expect(left).toBe(before.length - model[from].length);
    }
    expect(bursts.map(numbersIn)).toEqual(model);
    for (const burst of bursts) burst.free();
    expect(nic.counters().buffersInUse).toBe(idle);
  });
  fc.assert(property, { seed: 12, numRuns: 300 });
});

test("a packet takes its place in memory, its verdicts and its offloads with it", async () => {
  const nic = await openNic();
  const burst = received(nic, [numbered(1), buildFrame({ l4: "tcp", payload: 1000 })]);
  burst.setOffloads(1, { mss: 500 });
  const describe = (holder, at) => [holder.offset(at), holder.l4Offset(at), holder.flags(at), holder.metadata(at)];
  const before = describe(burst, 1);
  const output = nic.createBurst(1);
  burst.dispatch([FREE, 0], [output]);
  expect(describe(output, 0)).toEqual(before);
  nic.tx[0].send(output);
  expect(drain(nic).map(({ bytes }) => bytes.length)).toEqual([554, 554]);
});

test("a wrong choice or output is named, and no packet moves", async () => {
  const [nic, other] = [await openNic(), await openNic()];
  const burst = received(nic, [numbered(1), numbered(2)]);
  const output = nic.createBurst(2);
  const wrong = [
    ...[1, 254, 256, -1, 0.5, Number.NaN, "0", 0n, null].map((choice) => [[FREE, choice], [output], "choices[1] must"]),
    [[0], [output], "1 choices for 2 packets"],
    [undefined, [output], "choices must be an array"],
    [null, [output], "choices must be an array"],
    [[0, 0], output, "outputs must be an array"],
    [[0, 0], [output, {}], "outputs[1] must be a burst"],
    [[0, 0], [output, other.createBurst(1)], "outputs[1] belongs to another NIC"],
    [[0, 0], Array(256).fill(output), "at most 255 outputs"],
    [[0, 0], Array.from({ length: 16 }, () => nic.createBurst(4096)), "have room for about 65536 packets"],
  ];
  for (const [choices, outputs, message] of wrong) expect(() => burst.dispatch(choices, outputs)).toThrow(message);
  expect([numbersIn(burst), output.length]).toEqual([[1, 2], 0]);
  burst.free();
});

test("empty outputs keep their records while others make room", async () => {
  const nic = await openNic();
  for (let round = 0; round < 20; round++) {
    const burst = received(nic, [numbered(1), numbered(2), numbered(3)]);
    const outputs = [0, 1, 2].map(() => nic.createBurst(4096));
    burst.dispatch([0, 1, 2], outputs);
    expect(outputs.map(numbersIn)).toEqual([[1], [2], [3]]);
    for (const output of outputs.slice(0, 3)) output.free();
    nic.rx[0].receive(nic.createBurst(4096));
  }
});
