import fc from "fast-check";
import { expect, test } from "vitest";
import { hex, openNic } from "../../support/nic.js";
import { numbered } from "../../wires/traffic.js";
import { readAll } from "../packets/support.js";

const SIZES = [60, 61, 200];

test.each([
  ["a Tx ring", {}],
  ["a wire", { wires: ["loopback", "discard"] }],
])("behind a backlog in %s, one poll fills whatever room there is, and in order", async (_, options) => {
  const nic = await openNic(options);
  const outgoing = nic.createBurst(256);
  let [made, taken] = [0, 0];
  const delivered = () => nic.counters().rx.packets;
  const receive = (count) => {
    const burst = nic.createBurst(count);
    nic.rx[0].receive(burst);
    const frames = readAll(burst);
    expect(hex(frames)).toEqual(hex(frames.map(() => numbered(taken++, SIZES))));
    burst.free();
  };
  const amounts = fc.array(fc.oneof(fc.constantFrom(1, 32, 127, 128, 129), fc.integer({ min: 1, max: 500 })), {
    maxLength: 3,
  });
  const property = fc.property(amounts, (counts) => {
    do while (made < taken + 1000 && outgoing.push(numbered(made, SIZES))) made++;
    while (nic.tx[0].send(outgoing) > 0);
    nic.poll();
    const afterOne = delivered();
    nic.poll();
    expect(delivered()).toBe(afterOne);
    // An Rx queue posts 511 small buffers, and announces them some at a time.
    expect(afterOne - taken).toBeGreaterThan(511 - 64);
    expect(afterOne).toBeLessThan(made);
    counts.forEach(receive);
  });
  fc.assert(property, { seed: 17, numRuns: 60 });
  outgoing.free();
});
