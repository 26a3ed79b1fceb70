// The library's rows of docs/limits.md: each at its limit, and one past it.
import { expect, test } from "vitest";
import { checkTso, createNic } from "../../../src/index.js";
import { buildFrame, pattern } from "../../support/frames.js";
import { cut, drain, drops, hex, openNic, roundTrip, wiredNic } from "../../support/nic.js";

const frame = buildFrame();

test.each([
  ["queues", 1, 16],
  ["ports", 1, 4],
  ["workers", 0, 8],
  ["ringSize", 16, 8160],
  ["mtu", 68, 9702],
  ["spareBuffers", 256, 262_144],
  ["txQueuesPerCompletionQueue", 1, 16],
  ["rxQueuesPerBufferQueue", 1, 16],
  ["moderation", 0, 8190],
  ["coalescingTimeout", 0, 1_000_000],
])("%s goes from %i to %i", async (name, least, most) => {
  for (const value of [least, most]) {
    const nic = await openNic({ queues: name.includes("Per") ? 16 : 1, [name]: value, rss: { table: [0] } });
    const burst = nic.createBurst(1);
    burst.push(frame);
    nic.tx[0].send(burst);
    for await (const received of nic.rx[0]) {
      expect(hex([received.bytes(0)])).toEqual(hex([frame]));
      break;
    }
    await nic.close();
  }
  for (const value of [least - 1, most + 1, 1.5])
    await expect(createNic({ [name]: value })).rejects.toThrow(`${name}: must be`);
});

test("a completion ring has at most 65,535 entries", async () => {
  const options = { queues: 16, txQueuesPerCompletionQueue: 16 };
  expect(roundTrip(await openNic({ ...options, ringSize: 4030 }), [frame])).toHaveLength(1);
  await expect(createNic({ ...options, ringSize: 4031 })).rejects.toThrow("the most is 65535");
});

test("the largest queues, ports and rings work together; more than 4 GiB is refused", async () => {
  const largest = { queues: 16, ports: 4, ringSize: 8160 };
  expect(roundTrip(await openNic(largest), [frame])).toHaveLength(1);
  await expect(createNic({ ...largest, queueModel: "single", spareBuffers: 262_144 })).rejects.toThrow("4 GiB");
});

test.each([
  { queueModel: "single", spareBuffers: 223_000 },
  { headerSplit: true, spareBuffers: 197_000 },
])("what fitted into 4 GiB before buffers had headroom still fits: %j", async (options) => {
  const nic = await openNic({ queues: 16, ports: 4, ringSize: 8160, ...options });
  expect(roundTrip(nic, [frame])).toHaveLength(1);
});

test.each([
  [35, 1024],
  [11, 4096],
])(
  "%i VF drivers with 16 queues and rings of %i fit together, as they did before buffers had headroom",
  async (count, ringSize) => {
    const nic = await openNic({ wire: "discard" });
    const ids = Array.from({ length: count }, (_, id) => id);
    await nic.admin.addVfs(ids.map((id) => ({ id })));
    const vfs = [];
    for (const id of ids) vfs.push(await nic.openVf(id, { queues: 16, ringSize }));
    const burst = vfs.at(-1).createBurst(1);
    burst.push(frame);
    expect(vfs.at(-1).tx[15].send(burst)).toBe(1);
    nic.poll();
    expect(vfs.at(-1).counters().tx.packets).toBe(1);
  },
);

test("an RSS key has 40 to 52 bytes, and a table up to 64 entries", async () => {
  const [port] = (await openNic()).ports;
  for (const rss of [{ key: pattern(40) }, { key: pattern(52) }, { table: new Array(64).fill(0) }])
    await port.setRss(rss);
  for (const rss of [{ key: pattern(39) }, { key: pattern(53) }, { table: new Array(65).fill(0) }]) {
    await expect(port.setRss(rss)).rejects.toThrow(Object.keys(rss)[0]);
  }
});

test("a burst holds 4096 packets, and 15 such bursts fit a thread", async () => {
  const nic = await openNic();
  for (const capacity of [0, 4097]) expect(() => nic.createBurst(capacity)).toThrow("from 1 to 4096");
  const bursts = Array.from({ length: 16 }, () => nic.createBurst(4096));
  while (bursts[0].push(frame));
  expect(bursts[0].length).toBe(4096);
  for (const burst of bursts.slice(1, 15)) burst.push(frame);
  expect(() => bursts[15].push(frame)).toThrow("have room for");
  for (const burst of bursts) burst.free();
});

test("a packet has up to 262,655 bytes in up to 1024 fragments, and an MSS up to 9728", async () => {
  const burst = (await openNic()).createBurst(8);
  const taken = [
    burst.push(pattern(262_655)),
    burst.pushFragments(cut(pattern(1024), [1])),
    burst.push(frame, { mss: 9728, vlan: 0xffff }),
  ];
  expect(taken).toEqual([true, true, true]);
  for (const length of [0, 262_656]) expect(() => burst.push(new Uint8Array(length))).toThrow("from 1 to 262655");
  expect(() => burst.pushFragments(cut(pattern(1025), [1]))).toThrow("from 1 to 1024");
  for (const mss of [0, 9729]) expect(() => burst.push(frame, { mss })).toThrow("from 1 to 9728");
  expect(() => burst.push(frame, { vlan: 0x10000 })).toThrow("from 0 to 65535");
  expect(burst.length).toBe(3);
  burst.free();
});

test("a frame of 9750 bytes is sent and one of 9724 received", async () => {
  const { nic, sent, port } = await wiredNic();
  roundTrip(nic, [pattern(9750), pattern(9751)]);
  for (const length of [0, 9724, 9725, 262_655]) port.deliver(pattern(length));
  expect([sent, drain(nic).map(({ bytes }) => bytes)].map((all) => all.map(({ length }) => length))).toEqual([
    [9750],
    [9724],
  ]);
  expect(drops(nic)).toEqual({ runt: 1, oversize: 3 });
  expect(() => port.deliver(pattern(262_656))).toThrow("limit of 262655");
});

test("checkTso takes 1024 fragments of 8 MiB in all, an MSS up to 65,535 and up to 255 buffers", () => {
  const most = new Array(1024).fill([0, 8192]);
  expect(checkTso(most, 65_535, 255)).toEqual({ descriptors: 10, fits: true, linuxFits: false });
  expect(checkTso([[1, 8 << 20]], 1, 7)).toEqual({ descriptors: 2, fits: true, linuxFits: undefined });
  expect(() => checkTso([...most, [0, 1]], 1448, 8)).toThrow("number of fragments");
  expect(() =>
    checkTso(
      [
        [0, 8 << 20],
        [0, 1],
      ],
      1448,
      8,
    ),
  ).toThrow("payload's size");
  expect(() => checkTso(most, 65_536, 8)).toThrow("mss");
  expect(() => checkTso(most, 1448, 256)).toThrow("maxBuffers");
  expect(() => checkTso([[0]], 1448, 8)).toThrow("fragment's size");
});
