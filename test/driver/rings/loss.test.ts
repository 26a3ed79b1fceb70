import { afterEach, describe, expect, test, vi } from "vitest";
import { RxCompletion, RxStatus } from "../../../src/abi/descriptors.js";
import { buildFrame, restoreNic, snapshotNic, type WirePort } from "../../../src/index.js";
import { cut, drain, drops, openNic, roundTrip } from "../../support/nic.js";
import { MODELS, received } from "../packets/support.js";

const frame = buildFrame({ length: 100 });
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

/** Forwards numbered frames to a wire that takes one offer in ten, and returns the numbers that came out. */
async function forwardBehindSlowWire(total, options, body) {
  const out = [];
  let [port, offers, fed] = [undefined, 0, 0];
  const transmit = (bytes) => offers++ % 10 === 0 && out.push((bytes[34] << 8) | bytes[35]) > 0;
  const nic = await openNic({ ringSize: 64, ...options, wire: { attach: (given) => (port = given), transmit } });
  const numbered = buildFrame({ length: 1500 });
  const feed = () => {
    for (; fed < total; fed++) {
      numbered.set([fed >> 8, fed], 34);
      if (!port.deliver(numbered)) return;
    }
  };
  feed();
  let taken = 0;
  for await (const burst of nic.rx[0]) {
    taken += burst.length;
    await body(nic, burst);
    feed();
    if (taken === total) break;
  }
  while (out.length + nic.counters().drops.unsent < total) {
    nic.poll();
    await new Promise(setImmediate);
  }
  return { nic, out };
}

test.each([0, 1])("sendAll loses nothing behind a wire that pushes back (%i workers)", async (workers) => {
  const { nic, out } = await forwardBehindSlowWire(3000, { workers }, (nic, burst) => nic.tx[0].sendAll(burst));
  expect([out, drops(nic)]).toEqual([[...Array(3000).keys()], {}]);
});

test("what a loop with a bare send loses is counted", async () => {
  const { nic, out } = await forwardBehindSlowWire(3000, {}, (nic, burst) => nic.tx[0].send(burst));
  expect(out.length).toBeLessThan(3000);
  expect(drops(nic)).toEqual({ unsent: 3000 - out.length });
});

test("sendAll waits for a stopped queue, and leaves its packets in the burst when it is ended", async () => {
  const nic = await openNic();
  const [port, burst] = [nic.ports[0], nic.createBurst(2)];
  await port.stopQueue("tx", 0);
  burst.push(frame);
  await expect(nic.tx[0].sendAll(burst, { signal: AbortSignal.timeout(5) })).rejects.toThrow("timeout");
  const sending = nic.tx[0].sendAll(burst);
  await port.startQueue("tx", 0);
  expect([await sending, drain(nic).length]).toEqual([1, 1]);
  await port.stopQueue("tx", 0);
  burst.push(frame);
  const failure = nic.tx[0].sendAll(burst).catch((error) => error);
  await nic.close();
  expect([await failure, burst.length]).toMatchObject([{ code: "closed" }, 1]);
  burst.free();
});

test("a loop waits, sends and ends under fake timers", async () => {
  vi.useFakeTimers();
  const nic = await openNic({ ringSize: 16 });
  const outgoing = nic.createBurst(1000);
  while (outgoing.push(frame));
  let count = 0;
  for await (const burst of nic.rx[0].bursts({ until: nic.tx[0].sendAll(outgoing) })) count += burst.length;
  expect([count, vi.getTimerCount()]).toEqual([1000, 0]);
});

describe("a pool that unfreed bursts have emptied", () => {
  const leak = async (options, arrive) => {
    const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
    const nic = await openNic({ ringSize: 64, spareBuffers: 256, ...options });
    const leaked = Array.from({ length: 100 }, () => nic.createBurst(32));
    for (const burst of leaked) {
      arrive(nic);
      nic.poll();
      nic.rx[0].receive(burst);
    }
    expect(warn.mock.calls).toEqual([
      [expect.stringMatching(/pool is empty.* \d+ bursts that have not been sent or f/)],
    ]);
    for (const burst of leaked) burst.free();
    return nic;
  };

  test("is named once when receiving stops, and counted", async () => {
    let port: WirePort;
    const wire = { attach: (given) => (port = given), transmit() {} };
    const nic = await leak({ wire }, () => Array.from({ length: 32 }, () => port.deliver(frame)));
    expect(nic.counters().rxStarved).toBeGreaterThan(0);
    expect(drain(nic).length).toBeGreaterThan(0);
  });

  test("is named when it is the sender that runs dry", async () => {
    await leak({}, (nic) => {
      const burst = nic.createBurst(1);
      for (let count = 0; count < 16 && burst.push(buildFrame({ length: 1000 })); count++) nic.tx[0].send(burst);
      burst.free();
    });
  });
});

describe.each(MODELS)("under strict, with %s queues", (_, options) => {
  const GIVE_UP = {
    free: (_nic, burst) => burst.free(),
    dispatch: (_nic, burst) => burst.dispatch([255], []),
    send: (nic, burst) => nic.tx[0].send(burst),
    move: (_nic, burst) => burst.growEnd(0, 3000),
  };

  test("a write to a packet that was given up is found, and proper use is not", async () => {
    const nic = await openNic({ ...options, strict: true, ringSize: 64, spareBuffers: 256 });
    for (let round = 0; round < 40; round++) {
      const burst = received(nic, [...Array(15).fill(frame), buildFrame({ length: 5000 })]);
      for (let at = 0; at < burst.length; at++) burst.view.setUint8(burst.growStart(at, 4), round);
      burst.setAllOffloads({ checksum: true });
      nic.tx[0].send(burst);
      burst.pushFragments(cut(buildFrame({ protocol: "tcp", length: 900 }), [50]), { mss: round * 5 + 1 });
      for (drain(nic); burst.length > 0; drain(nic)) nic.tx[0].send(burst);
    }
    expect(nic.findings().total).toBe(0);
    for (const [index, giveUp] of Object.values(GIVE_UP).entries()) {
      const burst = received(nic, [frame]);
      const bytes = burst.bytes(0);
      giveUp(nic, burst);
      bytes[index * 33]++;
      drain(nic);
      burst.free();
      expect(nic.findings().counts).toEqual({ staleWrite: index + 1 });
    }
    expect(nic.findings().findings[0].message).toContain("after the packet was sent or freed");
  });
});

test.each([
  ["a buffer id that is not the queue's", "bufferId", () => 0xffff],
  ["more bytes than its buffer holds", "lengthWord", (word) => word | 0x3fff],
  ["no end", "statusLow", (status) => status & ~RxStatus.EOF],
])("an Rx descriptor with %s is one counted drop", async (_, field, spoil) => {
  const nic = await openNic();
  const burst = nic.createBurst(2);
  while (burst.push(frame));
  nic.tx[0].send(burst);
  nic.poll();
  const { instance, controls } = nic.parts.driver;
  const second = RxCompletion.at(instance, controls[0].rings.receivers[0].descriptors + RxCompletion.bytes);
  second[field] = spoil(second[field]);
  expect([drain(nic).length, roundTrip(nic, [frame]).length, drops(nic)]).toEqual([1, 1, { badDescriptor: 1 }]);
});

test.each(MODELS)("a tag that the port does not insert is counted (%s)", async (_, options) => {
  const nic = await openNic(options);
  const lengths = () => roundTrip(nic, [frame, cut(frame, [60])], { vlan: 7 }).map(({ bytes }) => bytes.length);
  expect([lengths(), nic.counters().tagsIgnored]).toEqual([[100, 100], 2]);
  await nic.ports[0].setVlanOffloads({ insert: true });
  expect([lengths(), nic.counters().tagsIgnored]).toEqual([[104, 104], 2]);
});

test("the count of ignored tags is saved with the NIC", async () => {
  const nic = await openNic();
  roundTrip(nic, [frame, frame], { vlan: 7 });
  const restored = await restoreNic(await snapshotNic(nic));
  expect(restored.nic.counters().tagsIgnored).toBe(2);
  await restored.nic.close();
});
