import { execFileSync } from "node:child_process";
import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import {
  attachQueues,
  createNic,
  DeviceError,
  migrateNic,
  receiveNic,
  restoreNic,
  snapshotNic,
  UnavailableError,
  vfioDevice,
} from "../../../src/index.js";
import { moveNic } from "../../../src/migration/move.js";
import { buildFrame } from "../../support/frames.js";
import { drops, openNic, wiredNic } from "../../support/nic.js";

const DONE = { done: true, value: undefined };
const failureOf = async (use) => {
  try {
    await use();
  } catch (error) {
    return [error.constructor, error.code];
  }
};

async function withVf(options = {}) {
  const nic = await openNic(options);
  await nic.admin.addVfs([{ id: 0, queues: 2, mac: "02:00:00:00:00:77" }]);
  return { nic, vf: await nic.openVf(0) };
}

describe("an error has an exported class and a code", () => {
  test("when the card refuses a port", async () => {
    const { vf } = await withVf();
    expect(await failureOf(() => vf.ports[0].addMac("02:00:00:00:00:78"))).toEqual([DeviceError, "EPERM"]);
  });

  test("when a reset strikes a call, which changes nothing and can be made again", async () => {
    const { nic, vf } = await withVf();
    const [port] = vf.ports;
    const before = port.mtu;
    const [failure] = await Promise.all([failureOf(() => port.setMtu(1000)), nic.admin.resetVf(0)]);
    expect([failure, port.mtu]).toEqual([[DeviceError, "EIO"], before]);
    await port.setMtu(1000);
    expect(port.mtu).toBe(1000);
  });

  test.each([0, 1])("at any moment of a close with %i workers", async (workers) => {
    const { nic, vf } = await withVf({ workers });
    let isClosed = false;
    const closing = nic.close().then(() => (isClosed = true));
    const callUntilRefused = async (call) => {
      for (;;) {
        const wasClosed = isClosed;
        const failure = await failureOf(call);
        if (failure || wasClosed) return failure;
      }
    };
    const calls = [() => nic.ports[0].setMtu(1500), () => vf.ports[0].statistics(), () => nic.admin.setSwitch({})];
    expect(await Promise.all(calls.map(callUntilRefused))).toEqual(calls.map(() => [UnavailableError, "closed"]));
    await closing;
  });

  test("when queues are elsewhere or gone", async () => {
    const { nic, vf } = await withVf();
    const receiving = (owner) => failureOf(() => owner.rx[0].receive(owner.createBurst(1)));
    const attached = attachQueues(nic.share([0]));
    expect(await receiving(nic)).toEqual([UnavailableError, "shared"]);
    attached.detach();
    expect(await receiving(attached)).toEqual([UnavailableError, "detached"]);
    await nic.admin.removeVf(0);
    expect(await receiving(vf)).toEqual([UnavailableError, "removed"]);
    const source = await createNic();
    await (await moveNic(source)).nic.close();
    expect(await receiving(source)).toEqual([UnavailableError, "migrated"]);
    await source.close();
  });
});

describe("an awaited receive on an idle queue", () => {
  test("ends when its VF is closed, and throws when the VF is removed", async () => {
    const { nic, vf } = await withVf();
    const [ended] = await Promise.all([vf.rx[0].bursts().next(), vf.close()]);
    expect(ended).toEqual(DONE);
    const again = await nic.openVf(0);
    const [failure] = await Promise.all([failureOf(() => again.rx[0].bursts().next()), nic.admin.removeVf(0)]);
    expect(failure).toEqual([UnavailableError, "removed"]);
  });

  test("ends on return, on throw, and with a stream that reads it", async () => {
    const nic = await openNic();
    const [returned, thrown] = [nic.rx[0].bursts(), nic.rx[0].bursts()];
    expect(await Promise.all([returned.next(), returned.return()])).toEqual([DONE, DONE]);
    const pending = thrown.next();
    await expect(thrown.throw(new Error("enough"))).rejects.toThrow("enough");
    expect(await pending).toEqual(DONE);
    const stream = Readable.from(nic.rx[0]).resume();
    await new Promise(setImmediate);
    await new Promise((resolve) => stream.destroy().on("close", resolve));
  });
});

describe("shared queues", () => {
  test("tell a thread that polls when the NIC closes or fails, and throw only after that", async () => {
    for (const end of [(nic) => nic.close(), (nic) => nic.parts.runner.fail(new Error("broken"))]) {
      const nic = await createNic();
      const attached = attachQueues(nic.share([0]));
      const receive = () => attached.rx[0].receive(attached.createBurst(1));
      expect(attached.isOpen).toBe(true);
      await end(nic);
      expect([receive(), attached.isOpen]).toEqual([0, false]);
      expect(await failureOf(receive)).toEqual([UnavailableError, "closed"]);
      await nic.close();
    }
  });

  test("cannot be taken with the handle of an earlier loan", async () => {
    const nic = await openNic({ queues: 2 });
    const earlier = nic.share([0, 1]);
    attachQueues(earlier).detach();
    const later = nic.share([0]);
    expect(() => attachQueues(earlier)).toThrow("attached already");
    attachQueues(later).detach();
  });
});

describe("closing", () => {
  test.each([0, 1])("with %i workers counts every frame that the wire has delivered", async (workers) => {
    const { nic, port } = await wiredNic({ workers, ringSize: 16 });
    let delivered = 0;
    while (delivered < 500 && port.deliver(buildFrame())) delivered++;
    const closing = nic.close();
    for (let turn = 0; turn < 50; turn++) delivered += Number(await port.deliver(buildFrame()));
    await closing;
    expect(drops(nic)).toEqual({ queueStopped: delivered });
  });

  test("lets the memory be collected without anyone asking", () => {
    const program = `
      const { createNic } = await import(process.argv[1]);
      const memories = [];
      for (let round = 0; round < 30; round++) {
        const nic = await createNic();
        memories.push(new WeakRef(nic.parts.engine.memory));
        await nic.close();
        await new Promise(setImmediate);
      }
      console.log(memories.filter((memory) => memory.deref()).length);`;
    const entry = new URL("../../../dist/index.js", import.meta.url).href;
    // Incremental marking would race with the next round.
    const flags = ["--no-incremental-marking", "--input-type=module"];
    const kept = execFileSync(process.execPath, [...flags, "-e", program, entry], { encoding: "utf8" });
    expect(Number.parseInt(kept, 10)).toBeLessThan(15);
  });
});

test("wrong arguments are named, and leave nothing behind", async () => {
  const nic = await openNic({ pacing: true });
  const burst = nic.createBurst(1);
  const snapshot = await snapshotNic(nic);
  const stream = () => new TransformStream();
  for (const [use, words] of [
    [() => nic.rx[0].bursts({ signal: new AbortController() }), "signal: must be an AbortSignal"],
    [() => nic.rx[0].bursts({ sise: 4 }), "sise"],
    [() => nic.rx[0].bursts({ size: 0 }), "size: must be"],
    [() => burst.push(buildFrame(), { departure: 5n }), "not the bigint 5"],
    [() => burst.push(buildFrame(), { departure: "5" }), "not the string 5"],
    [() => burst.pushFragments(), "must be an array"],
    [() => snapshotNic(Promise.resolve(nic)), "what createNic resolves to"],
    [() => migrateNic({}, stream()), "what createNic resolves to"],
    [() => vfioDevice({}), "what createNic resolves to"],
    [() => snapshotNic(nic, { burst: [burst] }), '"burst"'],
    [() => snapshotNic(nic, { applicationState: new Uint8Array() }), "applicationState: must be a function"],
    [() => migrateNic(nic, stream(), { round: 1 }), '"round"'],
    [() => restoreNic(snapshot, { workers: 2 }), '"workers"'],
    [() => receiveNic(stream(), { timeOut: 1 }), '"timeOut"'],
    [() => nic.openVf(0, null), "options"],
  ]) {
    await expect(async () => use(), words).rejects.toThrow(words);
  }
  expect(burst.length).toBe(0);
});
