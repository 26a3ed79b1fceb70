import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { describe, expect, test } from "vitest";
import { Mode } from "../../src/abi/records/bus.js";
import { attachQueues } from "../../src/index.js";
import { buildFrame, pattern } from "../support/frames.js";
import { clockedNic, drain, drops, hex, openNic, roundTrip, until, wiredNic } from "../support/nic.js";
import { rssHashOf } from "../support/reference.js";

/** `npm run test:long` raises it to 100 million. */
const PACKETS = Number(process.env.SPLITQ_PACKETS ?? 2_000_000);
const FLOWS = 16;
const [FIRST_WORD, WORDS] = [44, 13];

/** Each packet repeats its sequence number to its end, so a torn one shows. */
async function runNumbered(nic, total: number) {
  const frames = Array.from({ length: FLOWS }, (_, srcPort) => buildFrame({ srcPort, length: FIRST_WORD + 4 * WORDS }));
  const words = frames.map((frame) => new Int32Array(frame.buffer, FIRST_WORD));
  const [sent, received] = [new Int32Array(FLOWS), new Int32Array(FLOWS)];
  const outgoing = nic.tx.map(() => nic.createBurst(32));
  const incoming = nic.createBurst(32);
  const memory = nic.parts.engine.words;
  let [pushed, arrived] = [0, 0];
  for (let round = 0; arrived < total; round++) {
    const queue = round % nic.tx.length;
    for (; pushed < total && outgoing[queue].length < 32; pushed++) {
      const flow = queue + nic.tx.length * (pushed % (FLOWS / nic.tx.length));
      words[flow].fill(sent[flow]++);
      if (!outgoing[queue].push(frames[flow])) throw new Error("the pool ran out");
    }
    nic.tx[queue].send(outgoing[queue]);
    const count = nic.rx[queue].receive(incoming);
    for (let at = 0; at < count; at++) {
      const bytes = incoming.bytes(at);
      const expected = received[bytes[35]]++;
      for (let word = 0; word < WORDS; word++) {
        if (memory[(bytes.byteOffset + FIRST_WORD) / 4 + word] !== expected)
          throw new Error(`packet ${expected} of flow ${bytes[35]} is wrong`);
      }
    }
    arrived += count;
    incoming.free();
    // With more threads than cores, spinning only keeps the workers from running.
    if (count === 0 && round % 64 === 0) await new Promise(setImmediate);
  }
  expect(received).toEqual(sent);
  expect([nic.counters().rx.packets, drops(nic)]).toEqual([total, {}]);
}

test(`${PACKETS} numbered packets pass a device on another thread, none lost, repeated or torn`, async () => {
  await runNumbered(await openNic({ workers: 1 }), PACKETS);
}, 900_000);

test.each([
  { workers: 2, queues: 4 },
  { workers: 3, queues: 4, queueModel: "single" },
  { workers: 2, queues: 4, txQueuesPerCompletionQueue: 2, rxQueuesPerBufferQueue: 2, ringSize: 100 },
  { workers: 8, queues: 16 },
])("packets handed between workers keep their order (%j)", async (options) => {
  await runNumbered(await openNic(options), 30_000);
});

test("reconfiguring under traffic loses nothing", async () => {
  const nic = await openNic({ workers: 2, queues: 2 });
  let isDone = false;
  const traffic = runNumbered(nic, 100_000).finally(() => (isDone = true));
  let changes = 0;
  for (; !isDone; changes++) {
    await nic.ports[0].addMac("02:00:00:00:00:42");
    await nic.ports[0].removeMac("02:00:00:00:00:42");
  }
  await traffic;
  expect(changes).toBeGreaterThan(0);
});

test("a worker that starts in mid-traffic resets nothing: hashes repeat and counters go on", async () => {
  const key = pattern(40, 3);
  const nic = await openNic({ rss: { key } });
  const frames = Array.from({ length: 10 }, (_, srcPort) => buildFrame({ srcPort, l4: srcPort % 2 ? "sctp" : "tcp" }));
  const hashes = frames.map((frame) => rssHashOf(frame, key));
  expect(roundTrip(nic, frames).map(({ rssHash }) => rssHash)).toEqual(hashes);
  const burst = nic.createBurst(10);
  for (const frame of frames) burst.push(frame);
  nic.tx[0].send(burst);
  await nic.parts.device.workers.start();
  await until(() => nic.rx[0].receive(burst) >= 0 && burst.length === 10);
  expect(frames.map((_, at) => [burst.rssHash(at), burst.metadata(at).l4Checksum])).toEqual(
    hashes.map((hash) => [hash, "good"]),
  );
  expect(nic.counters().rx.packets).toBe(20);
  burst.free();
});

test("idle workers sleep", async () => {
  const nic = await openNic({ workers: 2, queues: 2 });
  await runNumbered(nic, 1000);
  await until(() => nic.parts.device.workers.records.every(({ waker }) => waker.mode === Mode.SLEEPING));
});

describe.each([0, 2])("with %i workers, an awaited receive", (workers) => {
  test("gets what a wire delivers later, and a wire gets what is sent on, with nobody polling", async () => {
    const { nic, port, sent } = await wiredNic({ workers });
    const frames = Array.from({ length: 20 }, (_, srcPort) => buildFrame({ srcPort }));
    const loop = (async () => {
      for await (const burst of nic.rx[0]) nic.tx[0].send(burst);
    })();
    for (const [at, frame] of frames.entries()) {
      port.deliver(frame);
      await until(() => sent.length > at);
    }
    await nic.close();
    await loop;
    expect(hex(sent)).toEqual(hex(frames));
  });

  test("does not spin, and ends on a signal", async () => {
    const nic = await openNic({ workers });
    let looks = 0;
    const receive = nic.rx[0].receive.bind(nic.rx[0]);
    nic.rx[0].receive = (burst) => ++looks && receive(burst);
    const started = performance.now();
    expect(await nic.rx[0].bursts({ signal: AbortSignal.timeout(100) }).next()).toEqual({
      done: true,
      value: undefined,
    });
    expect(looks).toBeLessThan(6 + (performance.now() - started) / 100);
  });
});

test("dynamic moderation lengthens the interval under load and shortens it again", async () => {
  const { nic, clock } = await clockedNic();
  const bursts = nic.rx[0].bursts();
  const outgoing = nic.createBurst(32);
  const run = async (perBurst: number, gapNanos: number) => {
    for (let round = 0; round < 600; round++) {
      while (outgoing.length < perBurst) outgoing.push(buildFrame());
      nic.tx[0].send(outgoing);
      clock.now += gapNanos;
      nic.poll();
      await bursts.next();
    }
    return nic.rx[0].moderation;
  };
  expect([await run(32, 10_000), await run(2, 10_000), await run(1, 1e6)]).toEqual([128, 32, 2]);
  await bursts.return();
});

describe("an application's own threads", () => {
  const FORWARDER = `
    const { workerData: { entry, shared, count } } = require("node:worker_threads");
    import(entry).then(async ({ attachQueues }) => {
      const queues = attachQueues(shared);
      let left = count;
      for await (const burst of queues.rx[0]) {
        left -= burst.length;
        while (burst.length > 0) if (queues.tx[0].send(burst) === 0) await new Promise(setImmediate);
        if (left === 0) break;
      }
      queues.detach();
    });`;

  test("each drive a queue pair, and give it back", async () => {
    const { nic, port, sent } = await wiredNic({ workers: 1, queues: 2 });
    const frames = Array.from({ length: 5000 }, (_, srcPort) => buildFrame({ srcPort }));
    const ofQueue = (all, queue: number) => all.filter((frame) => rssHashOf(frame) % 2 === queue);
    const entry = new URL("../../dist/index.js", import.meta.url).href;
    const exits = [0, 1].map((queue) => {
      const workerData = { entry, shared: nic.share([queue]), count: ofQueue(frames, queue).length };
      return once(new Worker(FORWARDER, { eval: true, workerData }), "exit");
    });
    expect(() => nic.rx[0].receive(nic.createBurst(1))).toThrow("shared with another thread");
    await expect(nic.ports[0].setMtu(1500)).rejects.toThrow("shared with another thread");
    for (const frame of frames) if (!port.deliver(frame)) await until(() => port.deliver(frame));
    await Promise.all(exits);
    await until(() => sent.length === frames.length);
    for (const queue of [0, 1]) expect(hex(ofQueue(sent, queue))).toEqual(hex(ofQueue(frames, queue)));
    await nic.ports[0].setMtu(1500);
  });

  test("cannot take queues twice, or split those that share a ring", async () => {
    const nic = await openNic({ queues: 4, rxQueuesPerBufferQueue: 2 });
    expect(() => nic.share([0])).toThrow("queue 1 shares a ring");
    const shared = nic.share([0, 1]);
    expect(() => nic.share([1, 0])).toThrow("shared with another thread");
    const attached = attachQueues(shared);
    expect(() => attachQueues(shared)).toThrow("attached already");
    attached.createBurst(1).push(buildFrame());
    attached.detach();
    expect(() => attached.tx[0].send(attached.createBurst(1))).toThrow("detached");
    expect(drain(nic)).toEqual([]);
  });
});
