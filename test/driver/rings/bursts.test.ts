import { describe, expect, test } from "vitest";
import { createNic } from "../../../src/index.js";
import { buildFrame } from "../../support/frames.js";
import { cut, drain, drops, hex, openNic, roundTrip, wiredNic } from "../../support/nic.js";

const frame = buildFrame({ length: 100 });

test("a full ring pushes back, and what is not taken stays in the burst in order", async () => {
  const nic = await openNic({ ringSize: 32 });
  const burst = nic.createBurst(100);
  const frames = Array.from({ length: 100 }, (_, srcPort) => buildFrame({ srcPort }));
  for (const each of frames) burst.push(each);
  expect(burst.push(frame)).toBe(false);
  expect(nic.tx[0].send(burst)).toBe(31);
  expect(hex([burst.bytes(0)])).toEqual(hex([frames[31]]));
  const got = drain(nic);
  while (burst.length > 0) {
    nic.tx[0].send(burst);
    got.push(...drain(nic));
  }
  expect(hex(got)).toEqual(hex(frames));
  expect(drops(nic)).toEqual({});
});

test("one poll moves all that the rings have room for", async () => {
  const nic = await openNic();
  const burst = nic.createBurst(500);
  while (burst.push(frame));
  nic.tx[0].send(burst);
  nic.poll();
  expect(nic.rx[0].receive(burst)).toBe(500);
  burst.free();
});

test("a queue that has been idle for long still hears its doorbell", async () => {
  const nic = await openNic();
  for (const idlePolls of [255, 256, 257, 258, 1000]) {
    for (let poll = 0; poll < idlePolls - 4; poll++) nic.poll();
    expect(roundTrip(nic, [frame])).toHaveLength(1);
  }
});

test("a packet can be written in place, changed after it arrives, and sent on", async () => {
  const nic = await openNic();
  const burst = nic.createBurst(2);
  const jumbo = buildFrame({ length: 9000 });
  for (const each of [frame, jumbo]) burst.reserve(each.length).set(each);
  nic.tx[0].send(burst);
  nic.poll();
  nic.rx[0].receive(burst);
  for (const at of [0, 1]) {
    burst.bytes(at)[99] ^= 0xff;
    burst.setOffloads(at, { checksum: true });
  }
  nic.tx[0].send(burst);
  expect(drain(nic).map(({ bytes, l4Checksum }) => [bytes[99] ^ 0xff, l4Checksum])).toEqual([
    [frame[99], "good"],
    [jumbo[99], "good"],
  ]);
});

test("an empty pool refuses a push, whole or in fragments, and recovers", async () => {
  const nic = await openNic({ ringSize: 16, spareBuffers: 256 });
  const burst = nic.createBurst(4096);
  const large = buildFrame({ length: 1500 });
  while (burst.push(large));
  const full = burst.length;
  expect(full).toBeGreaterThanOrEqual(256);
  expect(burst.pushFragments([frame, large])).toBe(false);
  expect(burst.length).toBe(full);
  burst.free();
  expect(roundTrip(nic, [large])).toHaveLength(1);
});

test("bursts need no disposing of", async () => {
  const nic = await openNic();
  const kept = nic.createBurst(1);
  kept.push(frame);
  for (let count = 0; count < 5000; count++) nic.rx[0].receive(nic.createBurst(256));
  expect(hex([kept.bytes(0)])).toEqual(hex([frame]));
  kept.free();
});

test("a plain packet in too many buffers is copied flat, and counted", async () => {
  const nic = await openNic();
  expect(hex(roundTrip(nic, [cut(frame, [10])]))).toEqual(hex([frame]));
  expect(nic.counters().flattened).toBe(0);
  expect(hex(roundTrip(nic, [cut(frame, [9])]))).toEqual(hex([frame]));
  expect(nic.counters().flattened).toBe(1);
});

describe("a wire of one's own", () => {
  test("carries frames both ways", async () => {
    const { nic, sent, port } = await wiredNic();
    expect(roundTrip(nic, [frame])).toEqual([]);
    expect(hex(sent)).toEqual(hex([frame]));
    expect(port.deliver(frame)).toBe(true);
    expect(hex(drain(nic))).toEqual(hex([frame]));
  });

  test("is pushed back by full Rx rings, and loses nothing", async () => {
    const { nic, port } = await wiredNic({ ringSize: 16 });
    let delivered = 0;
    for (; port.deliver(frame); delivered++) nic.poll();
    expect(drain(nic)).toHaveLength(delivered);
  });

  test("can push back, as far as the sender", async () => {
    let room = 0;
    const seen: number[] = [];
    const nic = await openNic({
      wire: { transmit: (bytes) => seen.length < room && seen.push(bytes[34] * 256 + bytes[35]) > 0 },
    });
    const burst = nic.createBurst(1);
    let count = 0;
    while (burst.push(buildFrame({ srcPort: count, length: 1500 })) && nic.tx[0].send(burst) === 1) {
      count++;
      nic.poll();
    }
    burst.free();
    room = Number.POSITIVE_INFINITY;
    nic.poll();
    expect(seen).toEqual([...Array(count).keys()]);
  });

  test("that throws loses no frame", async () => {
    const seen = [];
    let isBroken = true;
    const transmit = (bytes) => {
      if (isBroken) throw new Error("unplugged");
      seen.push(bytes.slice());
    };
    const nic = await openNic({ wire: { transmit } });
    expect(() => roundTrip(nic, [frame])).toThrow("unplugged");
    isBroken = false;
    nic.poll();
    expect(hex(seen)).toEqual(hex([frame]));
  });
});

describe("misuse is named", () => {
  test("of a burst", async () => {
    const [nic, other] = [await openNic(), await openNic()];
    const burst = nic.createBurst(1);
    expect(() => burst.bytes(0)).toThrow("no packet 0 in a burst of 0");
    expect(() => burst.rssHash(-1)).toThrow(RangeError);
    expect(() => burst.push([1, 2])).toThrow("must be a Uint8Array");
    expect(() => burst.push(frame, { departure: 5 })).toThrow("pacing option");
    expect(() => burst.push(frame, 1460)).toThrow("must be an object");
    expect(() => burst.push(frame, { checksums: true })).toThrow('"checksums" is not one of');
    expect(() => burst.push(frame, { mss: "1460" })).toThrow('not "1460"');
    expect(JSON.stringify(nic).length).toBeLessThan(1000);
    expect(burst.length).toBe(0);
    expect(() => other.tx[0].send(burst)).toThrow("belongs to another NIC");
    expect(() => nic.tx[0].send([frame])).toThrow("createBurst");
  });

  test("of a closed NIC", async () => {
    const nic = await openNic();
    await Promise.all([nic.close(), nic.close()]);
    expect(() => nic.tx[0].send(nic.createBurst(1))).toThrow("the NIC is closed");
    await expect(nic.ports[0].setMtu(1500)).rejects.toThrow("the NIC is closed");
  });

  test.each([
    [{ queus: 2 }, "queus"],
    [{ wire: "tap" }, 'wire: must be "loopback"'],
    [{ queueModel: "double" }, "queueModel: must be"],
    [{ queueModel: "single", headerSplit: true }, "headerSplit: needs split Rx queues"],
    [{ txScheduling: "queue", pacing: true }, "pacing: needs flow-scheduled"],
    [{ rss: { table: [0, 1] } }, "names queue 1"],
    [{ workers: 1, clock: () => 0 }, "clock:"],
    [{ clock: process.hrtime.bigint }, "finite number"],
    [null, "options:"],
  ])("of the option %j", async (options, message) => {
    await expect(createNic(options)).rejects.toThrow(message);
  });
});

test("a loop with `until` takes every packet that was sent by then, and throws a rejection's reason", async () => {
  const nic = await openNic();
  const outgoing = nic.createBurst(100);
  let received = 0;
  const read = async (until) => {
    for await (const burst of nic.rx[0].bursts({ until, size: 8 })) received += burst.length;
  };
  const sendLater = async () => {
    await new Promise((resolve) => setTimeout(resolve, 5));
    while (outgoing.push(buildFrame()));
    nic.tx[0].send(outgoing);
  };
  await read(sendLater());
  expect(received).toBe(100);
  await expect(read(sendLater().then(() => Promise.reject(new Error("cut short"))))).rejects.toThrow("cut short");
  expect(received).toBe(200);
  expect(() => nic.rx[0].bursts({ until: true })).toThrow("until: must be a promise");
});
