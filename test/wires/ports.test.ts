import { expect, test } from "vitest";
import { buildFrame, createCable, createNic, snapshotNic } from "../../src/index.js";
import { drain, drops, hex, openNic, roundTrip } from "../support/nic.js";
import { expectStream, first, flood, linkBecomes, numbered, totalDrops } from "./traffic.js";

async function between(options = {}) {
  const cables = [createCable(), createCable()];
  const middle = await openNic({ wires: cables.map(([near]) => near), ...options });
  const [left, right] = await Promise.all(cables.map(([, far]) => openNic({ wire: far })));
  for (const port of [0, 1]) await linkBecomes(middle, true, port);
  return { left, middle, right };
}

test.each([0, 2])("each port has its wire to itself, with %i workers", async (workers) => {
  const { left, middle, right } = await between({ workers });
  for (const [port, nic] of [left, right].entries()) {
    await expectStream(first(nic), [middle, middle.ports[port]], { count: 500, sizes: [60, 1514, 9000] });
    await expectStream([middle, middle.ports[port]], first(nic), { count: 500, sizes: [60, 1514, 9000] });
  }
  expect([middle.counters().rx.packets, totalDrops(left, middle, right)]).toEqual([1000, 0]);
});

test("a frame that is forwarded between two ports leaves once, whatever its destination", async () => {
  const { left, middle, right } = await between();
  const destinations = [
    "ff:ff:ff:ff:ff:ff",
    "01:00:5e:00:00:01",
    "02:00:00:00:00:09",
    ...middle.ports.map(({ mac }) => mac),
  ];
  const frames = destinations.map((destinationMac) => buildFrame({ destinationMac, length: 80 }));
  const burst = middle.createBurst(32);
  roundTrip(left, frames);
  for (let round = 0; round < 10; round++) {
    for (const port of [0, 1]) {
      middle.poll();
      middle.ports[port].rx[0].receive(burst);
      middle.ports[1 - port].tx[0].send(burst);
    }
  }
  expect([hex(drain(right)), drain(left)]).toEqual([hex(frames), []]);
});

test("a link that is full or down does not hold the other up", async () => {
  const { left, middle, right } = await between();
  flood(middle, [1000], [left]);
  await expectStream([middle, middle.ports[1]], first(right), { count: 3000 });
  await left.close();
  await linkBecomes(middle, false);
  expect(middle.ports[1].linkUp).toBe(true);
  await expectStream(first(right), [middle, middle.ports[1]], { count: 100 });
});

test('"loopback" and "discard" can be among the wires', async () => {
  const nic = await openNic({ wires: ["discard", "loopback"] });
  const frames = [numbered(0, [70])];
  expect(roundTrip(nic, frames)).toEqual([]);
  expect(hex(roundTrip(nic, frames, undefined, nic.ports[1]))).toEqual(hex(frames));
  expect([drain(nic), drops(nic)]).toEqual([[], {}]);
  await expect(snapshotNic(nic)).rejects.toThrow("a NIC with several wires cannot be saved or moved");
});

const wire = { transmit() {} };

test.each([
  [{ wires: [] }, "wires: must be a list of 1 to 4 wires"],
  [{ wires: Array(5).fill("discard") }, "wires: must be a list of 1 to 4 wires"],
  [{ wires: ["discard", "tap"] }, 'wires[1]: must be "loopback"'],
  [{ wires: [wire, wire] }, "one wire is listed twice"],
  [{ wires: ["discard"], wire: "discard" }, "either wire or wires"],
  [{ wires: ["discard", "discard"], ports: 1 }, "ports: each wire has one port, so it must be 2"],
])("%j is refused", async (options, message) => {
  await expect(createNic(options as never)).rejects.toThrow(message);
});
