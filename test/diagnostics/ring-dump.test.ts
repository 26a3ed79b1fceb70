import { expect, test } from "vitest";
import { dumpRings } from "../../src/diagnostics/ring-dump.js";
import { formatRings, type NicOptions } from "../../src/index.js";
import { buildFrame } from "../support/frames.js";
import { nicRig, range, rawRig } from "./support.js";

test("the dump shows positions, GEN and descriptors on the second lap", () => {
  const { driver, fn, run } = rawRig({ ringSize: 4, completionRingSize: 4, bufferRingSize: 4 });
  driver.postBuffers();
  for (const _ of range(5)) {
    driver.send(buildFrame());
    run();
    driver.receive();
  }
  driver.send(buildFrame({ length: 100 }), { report: true });
  const text = formatRings(dumpRings(fn, { count: 2 })).replace(/0x100000\w+/g, "ADDRESS");
  expect(text.replace(/hash=\w+/g, "HASH").split("\n")).toEqual([
    "pf vport 0 tx 0: running, 4 slots at ADDRESS, head 1, tail 2",
    "     0  flowData buffer=ADDRESS length=64 tag=0 departure=0 flags=EOP",
    "  H  1  flowData buffer=ADDRESS length=100 tag=1 departure=0 flags=EOP|RE",
    "pf vport 0 rx 0: running, 4 slots at ADDRESS, head 1, GEN 0",
    expect.stringMatching(/^ {5}0 {2}rxCompletion gen=0 length=64 .* id=0 .*flags=DD\|EOF\|L3L4P\|RSS_VALID$/),
    expect.stringMatching(/^ {2}H {2}1 {2}rxCompletion gen=1 /),
    "pf vport 0 completion 0: running, 4 slots at ADDRESS, head 1, GEN 0",
    "     0  txCompletion gen=0 type=RS queue=0 value=0",
    "  H  1  txCompletion gen=1 type=RS queue=0 value=1",
    "pf vport 0 buffer 0: running, 4 slots at ADDRESS, head 1, tail 0",
    "   T 0  rxBuffer id=0 buffer=ADDRESS header=0x0",
    "  H  1  rxBuffer id=1 buffer=ADDRESS header=0x0",
  ]);
});

test("a halted ring that is no longer mapped can be dumped", () => {
  const { driver, fn, run } = rawRig();
  driver.send(buildFrame());
  fn.dma.clear();
  run();
  const [ring] = dumpRings(fn, { type: "tx", count: 1 });
  expect(ring).toMatchObject({ state: "halted", descriptors: [{ index: 0, descriptor: { kind: "unmapped" } }] });
});

test.each<[NicOptions, string, string]>([
  [{ txScheduling: "queue" }, "tsoContext", "flexData"],
  [{ queueModel: "single" }, "baseContext", "baseData"],
  [{ queueModel: "single", rxDescriptors: "base", tsoContext: "flex" }, "tsoContext", "baseData"],
])("our driver's descriptors are decoded with %o", async (options, context, data) => {
  const { nic } = await nicRig({ ...options, ringSize: 16 });
  const slots = (type: "tx" | "rx") =>
    nic.rings({ type, id: 0, count: 65_535 })[0].descriptors.map((slot) => slot.descriptor);
  const burst = nic.createBurst(1);
  burst.push(buildFrame({ l4: "tcp", payload: 1500 }), { mss: 1000 });
  nic.tx[0].send(burst);
  expect(slots("tx").slice(0, 2)).toMatchObject([
    { kind: context, mss: 1000, payloadBytes: 1500, flags: "TSO" },
    { kind: data, length: 1554, flags: expect.stringContaining("EOP|RS") },
  ]);
  nic.poll();
  expect(slots("rx").slice(0, 2)).toMatchObject([{ length: 1054 }, { length: 554 }]);
  expect(() => nic.rings({ count: 65_536 })).toThrow("count");
});
