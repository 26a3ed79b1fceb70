import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { attachQueues } from "../../src/index.js";
import { MigrationError, restoreNic, snapshotNic, vfioDevice } from "../../src/migration/index.js";
import { moveNic } from "../../src/migration/move.js";
import { MAX_APPLICATION_BYTES } from "../../src/migration/schema.js";
import { buildFrame, pattern, TcpFlag } from "../support/frames.js";
import { CONFIGURATIONS, dropped, numberedFrame, numberOf, openNic, PATIENT, Traffic } from "./support.js";

async function move(nic, options) {
  const moved = await moveNic(nic, options);
  onTestFinished(() => moved.nic.close());
  return moved;
}

async function restore(snapshot, options) {
  const restored = await restoreNic(snapshot, options);
  onTestFinished(() => restored.nic.close());
  return restored;
}

function contents(burst) {
  return Array.from({ length: burst.length }, (_, index) => [
    Buffer.from(burst.bytes(index)).toString("hex"),
    burst.metadata(index),
  ]);
}

/** Plays steps on a NIC, with a move wherever they say so if `moves` is set, and returns all that an application sees. */
async function play(options, steps, moves) {
  let time = 1e9;
  let nic = await openNic({ ...options, ringSize: options.ringSize ?? 16, clock: () => time });
  let [outgoing, incoming] = [nic.createBurst(64), nic.createBurst(3)];
  const seen = [];
  let sequence = 0;
  const actions = {
    small: () => outgoing.push(numberedFrame(sequence % 5, sequence++)),
    jumbo: () => outgoing.push(numberedFrame(sequence % 5, sequence++, 9000), { checksum: true }),
    pieces: () => outgoing.pushFragments([numberedFrame(1, sequence++), pattern(300), pattern(7)]),
    tso: () =>
      outgoing.push(buildFrame({ l4: "tcp", flags: TcpFlag.ack | TcpFlag.psh, payload: 40_000, seq: sequence++ }), {
        mss: 1400,
      }),
    software: () =>
      outgoing.push(buildFrame({ l4: "tcp", flags: TcpFlag.ack, payload: 2000, seq: sequence++ }), { mss: 50 }),
    send: () => seen.push(nic.tx[sequence % nic.tx.length].send(outgoing)),
    poll: () => nic.poll(),
    receive: () => seen.push(nic.rx.map((queue) => queue.receive(incoming))),
    read: () => {
      seen.push(contents(incoming));
      incoming.free();
    },
    move: async () => {
      const counters = nic.counters();
      if (!moves) return;
      ({
        nic,
        bursts: [outgoing, incoming],
      } = await move(nic, { bursts: [outgoing, incoming] }));
      expect(nic.counters()).toEqual(counters);
    },
  };
  for (const step of steps) await actions[step]();
  for (let idle = 0; idle < 5; idle = incoming.length > 0 ? 0 : idle + 1) {
    time += 1e6;
    for (const step of ["read", "send", "poll", "receive"]) actions[step]();
  }
  return [seen, nic.counters()];
}

describe("a NIC that moves", () => {
  const step = fc.constantFrom(
    "small",
    "small",
    "jumbo",
    "pieces",
    "tso",
    "software",
    "send",
    "send",
    "poll",
    "poll",
    "receive",
    "read",
    "move",
  );
  const script = fc.array(step, { minLength: 40, maxLength: 60 });

  it.each(Object.entries(CONFIGURATIONS))("cannot be told from one that stays: %s", async (_, options) => {
    const isSame = async (steps) => {
      expect(await play(options, steps, true)).toEqual(await play(options, steps, false));
    };
    await fc.assert(fc.asyncProperty(script, isSame), { seed: 7, numRuns: 2, endOnFailure: true });
  });

  it.each([
    { workers: 1, queues: 2 },
    { workers: 2, queues: 4 },
    { workers: 3, queues: 4, queueModel: "single" },
    { workers: 2, queues: 4, rxQueuesPerBufferQueue: 2, txQueuesPerCompletionQueue: 2 },
  ])("loses and reorders nothing with full rings and %j", async (options) => {
    const traffic = new Traffic(await openNic(options), { flows: 16 });
    for (let round = 0; round < 3; round++) {
      traffic.send(250);
      const { nic, report } = await move(traffic.nic);
      expect(report.packets).toBeGreaterThanOrEqual(traffic.outstanding);
      traffic.nic = nic;
      traffic.receive(20);
    }
    await traffic.finish();
    expect(dropped(traffic.nic)).toEqual({});
  });

  it("keeps its ports' settings, even through a reset, and its stopped queues", async () => {
    const source = await openNic({ queues: 3, ports: 2, rss: { key: pattern(40) } });
    const [port] = source.ports;
    await port.setMtu(1000);
    await port.setPromiscuous(false);
    await port.addMac("02:00:00:00:00:02");
    await port.setRss({ table: [2, 0] });
    await port.stopQueue("rx", 1);
    await port.stopQueue("tx", 2);
    await source.ports[1].setPromiscuous(false);
    const probe = (nic) => {
      const burst = nic.createBurst(32);
      for (let flow = 0; flow < 8; flow++) burst.push(numberedFrame(flow, 0));
      burst.push(numberedFrame(0, 1, 1100));
      burst.push(numberedFrame(0, 2, 64, { dstMac: "02:00:00:00:00:03" }));
      expect([nic.tx[2].send(burst), nic.tx[0].send(burst)]).toEqual([0, 10]);
      nic.poll();
      const counts = nic.rx.map((queue) => queue.receive(burst));
      const packets = contents(burst);
      burst.free();
      return [counts, packets, nic.ports.map(({ mac, mtu, linkUp }) => [mac, mtu, linkUp])];
    };
    const before = probe(source);
    const statistics = await port.statistics();
    const { nic } = await move(source);
    expect(await nic.ports[0].statistics()).toEqual(statistics);
    expect(probe(nic)).toEqual(before);
    expect(dropped(nic)).toEqual({ oversize: 2, noMatch: 2 });
    await nic.parts.driver.start();
    expect(probe(nic)).toEqual(before);
    const traffic = new Traffic((await move(nic)).nic, { lengths: [64] });
    await traffic.nic.ports[0].startQueue("rx", 1);
    await traffic.nic.ports[0].startQueue("tx", 2);
    await traffic.nic.ports[0].setRss({ table: [1] });
    traffic.send(50);
    await traffic.finish();
  });

  it("keeps the times of paced packets, long after their ring slots were used again", async () => {
    let time = 1e9;
    let nic = await openNic({ pacing: true, ringSize: 16, clock: () => time });
    const burst = nic.createBurst(1);
    burst.push(numberedFrame(9, 9, 1500), { departure: time + 1e6 });
    nic.tx[0].send(burst);
    const traffic = new Traffic(nic);
    for (let round = 0; round < 10; round++) {
      traffic.send(4);
      await traffic.finish();
    }
    ({ nic } = await move(nic));
    const received = nic.createBurst(1);
    for (const expected of [0, 1]) {
      nic.poll();
      expect(nic.rx[0].receive(received)).toBe(expected);
      time += 2e6;
    }
    expect(received.bytes(0)).toEqual(numberedFrame(9, 9, 1500));
  });

  it("takes the frames of its wire along, and the wire with them", async () => {
    const wire = { sent: [], isOpen: false, closes: 0 };
    wire.attach = (port) => Object.assign(wire, { port });
    wire.transmit = (frame) => wire.isOpen && wire.sent.push(numberOf(frame).sequence) > 0;
    wire.close = () => void wire.closes++;
    let nic = await openNic({ wire, ringSize: 16 });
    nic.parts.device.wire.keepVerdicts();
    for (let sequence = 0; sequence < 100; sequence++) expect(wire.port.deliver(numberedFrame(0, sequence))).toBe(true);
    for (let round = 0; round < 40; round++) {
      const burst = nic.createBurst(5);
      nic.poll();
      nic.rx[0].receive(burst);
      nic.tx[0].send(burst);
      expect(burst.length).toBe(0);
      if (round % 4 === 0) ({ nic } = await move(nic));
      wire.isOpen = round > 10;
    }
    expect(wire.sent).toEqual([...Array(100).keys()]);
    expect(nic.parts.device.wire.takeVerdicts()).toHaveLength(100);
    expect([wire.closes, wire.port.deliver(numberedFrame(0, 0))]).toEqual([0, true]);
    await nic.close();
    expect(wire.closes).toBe(1);
  });

  it("can only be closed afterwards, ends its loops and leaves unlisted bursts readable", async () => {
    const source = await openNic({ workers: 1 });
    const [listed, kept] = [source.createBurst(2), source.createBurst(2)];
    listed.push(numberedFrame(0, 1));
    kept.push(numberedFrame(0, 2));
    const loop = source.rx[0].bursts().next();
    const before = source.now();
    const { nic, bursts } = await move(source, { bursts: [listed] });
    expect(nic.now()).toBeGreaterThan(before);
    expect(await loop).toEqual({ done: true, value: undefined });
    expect([listed.length, kept.bytes(0), bursts[0].bytes(0)]).toEqual([0, numberedFrame(0, 2), numberedFrame(0, 1)]);
    expect(() => source.tx[0].send(kept)).toThrow("the NIC has migrated");
    await expect(source.ports[0].setMtu(1000)).rejects.toThrow("the NIC has migrated");
    await expect(snapshotNic(source)).rejects.toThrow("the NIC has migrated");
  });

  it("is refused, and runs on, when something cannot go along", async () => {
    const nic = await openNic({ queues: 2 });
    const traffic = new Traffic(nic);
    traffic.send(40);
    const refuses = async (options, words) => {
      await expect(moveNic(nic, options)).rejects.toThrow(words);
      await expect(snapshotNic(nic, options)).rejects.toBeInstanceOf(MigrationError);
    };
    const attached = attachQueues(nic.share([1]));
    await refuses({}, /shared with another thread/);
    attached.detach();
    await refuses({ bursts: [(await openNic()).createBurst(1)] }, /another NIC/);
    await refuses({ bursts: Array(2).fill(nic.createBurst(1)) }, /listed twice/);
    await refuses({ applicationState: () => new Uint8Array(MAX_APPLICATION_BYTES + 1) }, /16777216 bytes at most/);
    await vfioDevice(nic).setState("PRE_COPY");
    await refuses({}, /migration of its own/);
    await vfioDevice(nic).setState("RUNNING");
    await traffic.finish();
    const { applicationState } = await move(nic, { applicationState: () => new Uint8Array(MAX_APPLICATION_BYTES) });
    expect(applicationState.length).toBe(MAX_APPLICATION_BYTES);
  });
});

describe("a snapshot", () => {
  it("can be restored any number of times while the source runs on", async () => {
    const traffic = new Traffic(await openNic({ queues: 2, workers: 2 }));
    traffic.send(200);
    await expect.poll(() => traffic.nic.counters().rx.packets, PATIENT).toBeGreaterThan(0);
    const snapshot = await snapshotNic(traffic.nic, { applicationState: () => Uint8Array.of(1, 2, 3) });
    for (let copy = 0; copy < 2; copy++) {
      const { nic, applicationState } = await restore(snapshot);
      expect(applicationState).toEqual(Uint8Array.of(1, 2, 3));
      await Object.assign(new Traffic(nic), { sent: traffic.sent }).finish();
    }
    await traffic.finish();
  });

  it("is refused when it is cut short or damaged, or lacks its wire", async () => {
    const nic = await openNic({ wire: { transmit: () => false }, ringSize: 16 });
    new Traffic(nic, { lengths: [64] }).send(3);
    nic.poll();
    const snapshot = await snapshotNic(nic);
    for (let at = 0; at < snapshot.length; at++) {
      await expect(restoreNic(snapshot.subarray(0, at))).rejects.toThrow(/cut short/);
      await expect(restoreNic(snapshot.with(at, snapshot[at] ^ 4))).rejects.toThrow(
        /damaged|cut short|limit|SPLITQNC|version \d+/,
      );
    }
    await expect(restoreNic(snapshot)).rejects.toThrow(/wire option is needed/);
    await expect(restoreNic(snapshot, { wire: "loopback" })).rejects.toThrow(/needs a wire of your own/);
    await expect(restoreNic(snapshot, { wire: {} })).rejects.toThrow(/transmit method/);
    await expect(restoreNic("file.bin")).rejects.toThrow(/must be a Uint8Array/);
  });
});

describe("the library's VFIO device", () => {
  it("logs, saves, resets and loads a function that workers run", async () => {
    const nic = await openNic({ workers: 2, queues: 2 });
    const device = vfioDevice(nic);
    const traffic = new Traffic(nic, { flows: 4 });
    await device.startLogging();
    traffic.send(12);
    await expect.poll(() => nic.counters().rx.packets, PATIENT).toBe(12);
    await device.setState("STOP_COPY");
    expect(device.reportDirty(device.mappings[0]).some(Boolean)).toBe(true);
    await device.stopLogging();
    const saved = device.read();
    await device.reset();
    await device.setState("RESUMING");
    device.write(saved);
    await device.setState("RUNNING");
    traffic.send(12);
    await traffic.finish();
    const getState = new Uint8Array(Uint32Array.of(16, 0x10002, 0, 0).buffer);
    expect([device.state, (await device.feature(getState))[8]]).toEqual(["RUNNING", 2]);
    await expect(device.setState("PAUSED")).rejects.toThrow(/^state: /);
    expect(() => vfioDevice(nic, 3)).toThrow("there is no VF 3");
  });
});
