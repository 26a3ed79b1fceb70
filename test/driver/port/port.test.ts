import { describe, expect, test } from "vitest";
import { buildFrame, pattern } from "../../support/frames.js";
import { drain, drops, hex, openNic, roundTrip, wiredNic } from "../../support/nic.js";
import { concat, rssHashOf, toeplitz } from "../../support/reference.js";

const flows = Array.from({ length: 64 }, (_, srcPort) => buildFrame({ srcPort }));

describe("RSS", () => {
  test("spreads over 16 queues by the Microsoft key", async () => {
    const many = Array.from({ length: 256 }, (_, srcPort) => buildFrame({ srcPort }));
    const got = roundTrip(await openNic({ queues: 16 }), many);
    for (const { bytes, queue } of got) expect(queue).toBe(rssHashOf(bytes) % 16);
    expect(new Set(got.map(({ queue }) => queue)).size).toBe(16);
  });

  test("follows a new key and table", async () => {
    const nic = await openNic({ queues: 4 });
    const [key, table] = [pattern(52, 9), [3, 1]];
    await nic.ports[0].setRss({ key });
    await nic.ports[0].setRss({ table });
    const got = roundTrip(nic, [...flows, buildFrame({ ip: 6 })]);
    expect(got).toHaveLength(65);
    for (const { bytes, rssHash, queue } of got)
      expect([rssHash, queue]).toEqual([rssHashOf(bytes, key), table[rssHash % 2]]);
  });

  test("hashes only the selected types", async () => {
    const nic = await openNic({ rss: { types: ["ipv4", "tcp4", "udp6"] } });
    const frames = [{ l4: "tcp" }, { l4: "udp" }, { ip: 6, l4: "udp" }, { ip: 6, l4: "tcp" }].map((spec) =>
      buildFrame({ ...spec, length: 100 }),
    );
    const expected = [rssHashOf(frames[0]), toeplitz(frames[1].subarray(26, 34)), rssHashOf(frames[2]), null];
    expect(roundTrip(nic, frames).map(({ rssHash }) => rssHash)).toEqual(expected);
  });

  test("a symmetric hash is the same in both directions", async () => {
    const nic = await openNic({ rss: { symmetric: true } });
    const there = buildFrame({ src: "10.0.0.1", dst: "10.1.0.3", srcPort: 5, dstPort: 0x103 });
    const back = buildFrame({ src: "10.1.0.3", dst: "10.0.0.1", srcPort: 0x103, dstPort: 5 });
    const hash = toeplitz(concat([0, 1, 0, 2], [0, 1, 0, 2], [1, 6], [1, 6]));
    expect(roundTrip(nic, [there, back]).map(({ rssHash }) => rssHash)).toEqual([hash, hash]);
  });
});

describe.each([
  {},
  { queueModel: "single" },
  { txQueuesPerCompletionQueue: 2, rxQueuesPerBufferQueue: 2 },
  { txScheduling: "queue" },
])("%j", (options) => {
  test("the MTU can change, and leaves room for two tags", async () => {
    const nic = await openNic({ ...options, queues: 2, mtu: 1500 });
    const frames = [1522, 1523].map((length) => buildFrame({ length }));
    expect(hex(roundTrip(nic, frames))).toEqual(hex([frames[0]]));
    await nic.ports[0].setMtu(1501);
    expect(hex(roundTrip(nic, frames))).toEqual(hex(frames));
    expect([nic.ports[0].mtu, drops(nic)]).toEqual([1501, { oversize: 1 }]);
  });

  test("single queues stop and start while their neighbours run, and every packet is accounted for", async () => {
    const nic = await openNic({ ...options, queues: 2, ringSize: 256 });
    const [port] = nic.ports;
    const burst = nic.createBurst(64);
    const sendAll = (queue: number) => {
      for (const frame of flows) burst.push(frame);
      const taken = nic.tx[queue].send(burst);
      burst.free();
      return taken;
    };
    const half = flows.filter((frame) => rssHashOf(frame) % 2 === 1).length;
    for (let round = 1; round <= 12; round++) {
      sendAll(0);
      nic.poll();
      await port.stopQueue("rx", 1);
      sendAll(1);
      await port.stopQueue("tx", 1);
      expect(sendAll(1)).toBe(0);
      sendAll(0);
      expect(drain(nic).map(({ queue }) => queue)).toEqual(new Array(2 * (64 - half)).fill(0));
      await port.startQueue("rx", 1);
      await port.startQueue("tx", 1);
      sendAll(1);
      expect(drain(nic)).toHaveLength(64);
      expect(drops(nic)).toEqual({ queueStopped: round * (2 * half + 64) });
    }
  });
});

test("a port that is not promiscuous takes its own address, broadcast and its filters", async () => {
  const nic = await openNic({ promiscuous: false });
  const [port] = nic.ports;
  const group = "01:00:5e:00:00:07";
  const frames = [port.mac, "ff:ff:ff:ff:ff:ff", group, "02:00:00:00:00:99"].map((dstMac) => buildFrame({ dstMac }));
  expect(hex(roundTrip(nic, frames))).toEqual(hex(frames.slice(0, 2)));
  await port.addMac(group.toUpperCase());
  expect(hex(roundTrip(nic, frames))).toEqual(hex(frames.slice(0, 3)));
  await port.removeMac(group);
  expect(roundTrip(nic, frames)).toHaveLength(2);
  await port.setPromiscuous(true);
  expect(roundTrip(nic, frames)).toHaveLength(4);
  expect(drops(nic)).toEqual({ noMatch: 5 });
  await expect(port.addMac("00:00:00:00:00:00")).rejects.toThrow("ADD_MAC_ADDR");
});

test("in loopback nothing reaches the wire", async () => {
  const { nic, sent } = await wiredNic();
  await nic.ports[0].setLoopback(true);
  expect([roundTrip(nic, flows).length, sent.length]).toEqual([64, 0]);
  await nic.ports[0].setLoopback(false);
  expect([roundTrip(nic, flows).length, sent.length]).toEqual([0, 64]);
});

test("four ports of one function have their own addresses and queues, and reach each other", async () => {
  const { nic, sent } = await wiredNic({ ports: 4, queues: 16, promiscuous: false, ringSize: 64 });
  expect(new Set(nic.ports.map(({ mac }) => mac)).size).toBe(4);
  const arrivals = (dstMac: string) => {
    roundTrip(nic, [buildFrame({ dstMac })]);
    return nic.ports.map(({ rx }) => drain(nic, rx).length);
  };
  expect([arrivals(nic.ports[2].mac), sent.length]).toEqual([[0, 0, 1, 0], 0]);
  expect([arrivals("ff:ff:ff:ff:ff:ff"), sent.length]).toEqual([[0, 1, 1, 1], 1]);
});

test("statistics come over the mailbox and are not cleared by reading", async () => {
  const nic = await openNic({ mtu: 1500 });
  roundTrip(nic, [
    buildFrame({ length: 100 }),
    buildFrame({ dstMac: "ff:ff:ff:ff:ff:ff" }),
    buildFrame({ length: 2000 }),
  ]);
  const expected = {
    txUnicast: 2,
    txBroadcast: 1,
    txBytes: 2164,
    rxUnicast: 1,
    rxBroadcast: 1,
    rxBytes: 164,
    rxErrors: 1,
    rxInvalidFrameLength: 1,
  };
  expect(await nic.ports[0].statistics()).toMatchObject(expected);
  expect(await nic.ports[0].statistics()).toMatchObject(expected);
});

test("the driver hears of the link, and frames are counted while it is down", async () => {
  const nic = await openNic();
  expect(nic.ports[0].linkUp).toBe(true);
  nic.parts.device.setLink(false);
  expect([nic.ports[0].linkUp, roundTrip(nic, flows).length, drops(nic)]).toEqual([false, 0, { linkDown: 64 }]);
  nic.parts.device.setLink(true);
  expect([nic.ports[0].linkUp, roundTrip(nic, flows).length]).toEqual([true, 64]);
});
