import { expect, test } from "vitest";
import { type BurstWirePort, createNic, restoreNic, snapshotNic, type WireFrames } from "../../src/index.js";
import { drain, drops, hex, openNic, roundTrip } from "../support/nic.js";
import { expectStream, first, flood, numbered } from "./traffic.js";

const SIZES = [60, 1514, 9014, 65];

async function burstNic(transmitBurst: (frames: WireFrames) => number, more = {}, options = {}) {
  let port: BurstWirePort;
  const attach = (given: BurstWirePort) => {
    port = given;
  };
  return { nic: await openNic({ ...options, wire: { attach, transmitBurst, ...more } }), port };
}

test.each([0, 1])("a burst wire that takes part of each burst loses nothing, with %i workers", async (workers) => {
  const { nic, port } = await burstNic(
    (frames) => port.deliverBurst({ length: Math.min(frames.length, 50), bytes: (index) => frames.bytes(index) }),
    {},
    { workers },
  );
  await expectStream(first(nic), first(nic), { count: 2000, sizes: SIZES });
});

test("a burst wire reads frames in place, and only during the call", async () => {
  const seen = [];
  let kept: WireFrames;
  const transmitBurst = (frames: WireFrames) => {
    kept = frames;
    for (let index = 0; index < frames.length; index++) {
      seen.push([frames.view.getUint32(frames.offset(index) + 14), frames.byteLength(index), frames.queue(index)]);
    }
    expect(() => frames.offset(frames.length)).toThrow("there is no frame 2 among 2");
    return frames.length;
  };
  const { nic } = await burstNic(transmitBurst, {}, { queues: 2 });
  const burst = nic.createBurst(2);
  for (const number of [0, 1]) burst.push(numbered(number, SIZES));
  nic.tx[1].send(burst);
  nic.poll();
  expect(seen).toEqual([
    [0, 60, 1],
    [1, 1514, 1],
  ]);
  expect(() => kept.bytes(0)).toThrow(RangeError);
});

test.each([undefined, -1, 2, 0.5])(
  "a transmitBurst that returns %s is an error, and keeps its frame",
  async (wrong) => {
    let answer = wrong;
    const taken = [];
    const { nic } = await burstNic((frames) => {
      if (answer === 1) taken.push(frames.bytes(0).slice());
      return answer;
    });
    expect(() => roundTrip(nic, [numbered(0, SIZES)])).toThrow("what transmitBurst returns must be a whole number");
    answer = 1;
    nic.poll();
    expect(hex(taken)).toEqual(hex([numbered(0, SIZES)]));
  },
);

test("a wire hears once that there is room again, and can then go on", async () => {
  const frames = Array.from({ length: 4000 }, (_, number) => numbered(number, [1000]));
  let [delivered, signals] = [0, 0];
  const onRoom = () => {
    const count = port.deliverBurst(frames.slice(delivered));
    expect(count).toBeGreaterThan(0);
    delivered += count;
    signals++;
  };
  const { nic, port } = await burstNic(() => 0, { onRoom });
  delivered = port.deliverBurst(frames);
  expect(delivered).toBeLessThan(frames.length);
  expect(hex(drain(nic))).toEqual(hex(frames));
  const before = signals;
  nic.poll();
  expect([before > 0, signals]).toEqual([true, before]);
  expect(() => port.deliverBurst(frames[0] as never)).toThrow("an array of Uint8Array, or a burst");
  expect(() => port.deliverBurst(["text" as never])).toThrow("a frame must be a Uint8Array");
});

test("a wire takes its link down and up", async () => {
  const { nic, port } = await burstNic(({ length }) => length);
  port.setLink(false);
  roundTrip(nic, [numbered(0, SIZES)]);
  expect([nic.ports[0].linkUp, drops(nic)]).toEqual([false, { linkDown: 1 }]);
  port.setLink(true);
  expect(nic.ports[0].linkUp).toBe(true);
});

test("frames that a wire still refuses when the NIC closes are counted", async () => {
  const { nic } = await burstNic(() => 0);
  const sent = flood(nic, [1000]);
  await nic.close();
  const { wireRefused, queueStopped } = drops(nic);
  expect([wireRefused > 0, wireRefused + queueStopped]).toEqual([true, sent]);
});

test("a NIC has the address that it is given, and keeps it in a snapshot", async () => {
  const nic = await openNic({ mac: "02:AA:00:fe:00:07", ports: 2 });
  const addresses = ["02:aa:00:fe:00:07", "02:aa:00:ff:00:07"];
  expect(nic.ports.map(({ mac }) => mac)).toEqual(addresses);
  const { nic: restored } = await restoreNic(await snapshotNic(nic));
  expect(restored.ports.map(({ mac }) => mac)).toEqual(addresses);
  await restored.close();
});

test.each([
  [{ mac: "02:00:00:00:01" }, /^mac: "02:00:00:00:01" is not a MAC address/],
  [{ mac: "01:00:5e:00:00:01" }, /^mac: .* is not the address of one station/],
  [{ mac: "00:00:00:00:00:00" }, /^mac: .* is not the address of one station/],
  [{ mac: "02:00:00:ff:00:01", ports: 2 }, /^mac: .* leaves no room to count 2 ports/],
])("createNic refuses %j", async (options, message) => {
  await expect(createNic(options)).rejects.toThrow(message);
});
