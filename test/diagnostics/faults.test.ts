import { describe, expect, test } from "vitest";
import { CompletionKind } from "../../src/abi/descriptors.js";
import { WireMode } from "../../src/abi/records/worker.js";
import { Op, OtherCap, Status, Virtchnl } from "../../src/abi/virtchnl-constants.js";
import { VportId } from "../../src/abi/virtchnl-messages.js";
import { parseFaults } from "../../src/diagnostics/fault-settings.js";
import { createNic, type FaultSettings, type WirePort } from "../../src/index.js";
import { buildFrame } from "../support/frames.js";
import { RawDriver, type RawSetup } from "../support/raw-driver.js";
import { nicRig, numbered, numberOf, range, rawRig } from "./support.js";

const sorted = (numbers: number[]) => numbers.toSorted((a, b) => a - b);

function completionsUnder(faults: FaultSettings, setup: RawSetup = {}) {
  const rig = rawRig(setup);
  rig.bench.setFaults(faults);
  for (const at of range(40)) rig.driver.send(numbered(at));
  rig.run();
  return rig;
}

describe("Tx completions", () => {
  const order = (seed: number) =>
    completionsUnder({ reorderCompletions: true, seed })
      .driver.completions()
      .map(({ value }) => value);

  test("are reordered, each still coming once, and the seed decides how", () => {
    expect(order(1)).not.toEqual(range(40));
    expect(sorted(order(1))).toEqual(range(40));
    expect(order(1)).toEqual(order(1));
    expect(order(2)).not.toEqual(order(1));
  });

  test("are late by exactly the delay", () => {
    const { driver, device, clock, run } = completionsUnder({ completionDelay: 500 });
    expect(device.nanosUntilDue()).toBe(500_000);
    clock.now = 499_999;
    run();
    expect(driver.completions()).toEqual([]);
    clock.now = 500_000;
    run();
    expect(driver.completions().map(({ value }) => value)).toEqual(range(40));
  });

  test("that are late come before the marker when the queue is disabled", () => {
    const { driver } = completionsUnder({ completionDelay: 500 });
    driver.call(Op.DISABLE_QUEUES, driver.allQueues());
    const kinds = driver.completions().map(({ kind }) => kind);
    expect(kinds).toEqual([...Array(40).fill(CompletionKind.RS), CompletionKind.SW_MARKER]);
  });

  test("that are late still come after the fault is turned off", () => {
    const { driver, bench, clock, run } = completionsUnder({ completionDelay: 500 });
    bench.setFaults({});
    clock.now = 500_000;
    run();
    expect(driver.completions()).toHaveLength(40);
  });
});

describe("the slow path", () => {
  const { RS, RULE_MISS, REINJECTED } = CompletionKind;
  test.each([
    ["completion", { txInfo: { qflags: Virtchnl.TXQ_ENABLE_MISS_COMPL } }, [RULE_MISS, 1], [REINJECTED, 1]],
    ["tag", { caps: { otherCaps: BigInt(OtherCap.MISS_COMPL_TAG) } }, [RS, 0x8001], [REINJECTED, 1]],
    ["nothing", {}, [RS, 2], [RS, 3]],
  ])("is reported by %s", (_, setup, first, second) => {
    const { driver, run } = completionsUnder({ slowPath: 1 }, setup);
    expect(driver.completions().slice(2, 4).map(Object.values)).toEqual([first, second]);
    expect(run()).toEqual([]);
  });

  test.each([
    ["completion", false],
    ["completion", true],
    ["tag", false],
    ["tag", true],
  ] as const)("leaves our driver whole with ruleMiss %s, reordered: %s", async (ruleMiss, reorderCompletions) => {
    const faults = { slowPath: 0.5, reorderCompletions, completionDelay: 3000 };
    const { nic, send, settle, until, numbers } = await nicRig({ ruleMiss, ringSize: 64, faults });
    const idle = nic.counters().buffersInUse;
    await send(2000);
    await settle();
    await until(() => nic.counters().buffersInUse === idle);
    expect(numbers()).toEqual(range(2000));
    expect(nic.counters().ruleMisses).toBeGreaterThan(900);
    expect(nic.counters().ruleMisses).toBeLessThan(1100);
    expect(nic.counters().recoveries).toBe(0);
    expect(nic.findings().total).toBe(0);
  });
});

describe("Rx faults", () => {
  test.each([
    [{ badChecksum: 0.25 }, { l4Checksum: "bad", headerOverflow: false }],
    [{ headerOverflow: 0.25 }, { l4Checksum: "good", headerOverflow: true, headerBytes: 0 }],
  ])("%o changes what is reported of some packets, and no byte", async (faults, report) => {
    const { nic } = await nicRig({ headerSplit: true, faults });
    const burst = nic.createBurst(400);
    for (const at of range(400)) burst.push(numbered(at));
    nic.tx[0].send(burst);
    nic.poll();
    expect(nic.rx[0].receive(burst)).toBe(400);
    const hit = range(400)
      .map((at) => burst.metadata(at))
      .filter(({ l4Checksum, headerOverflow }) => l4Checksum !== "good" || headerOverflow);
    expect(hit.length).toBeGreaterThan(70);
    expect(hit.length).toBeLessThan(130);
    for (const metadata of hit) expect(metadata).toMatchObject(report);
    for (const at of range(400)) expect(burst.bytes(at).slice()).toEqual(numbered(at));
  });
});

describe("mailbox replies", () => {
  const disable = (driver: RawDriver) => driver.request(Op.DISABLE_VPORT, VportId.encode({ vportId: 0 }));

  test("are late", () => {
    const { driver, bench, clock, run } = rawRig();
    bench.setFaults({ mailboxDelay: 3 });
    expect(disable(driver)).toBeUndefined();
    expect(bench.nanosUntilDue()).toBe(3e6);
    clock.now = 3e6;
    run();
    expect(driver.replies()).toMatchObject([{ op: Op.DISABLE_VPORT, status: 0 }]);
  });

  test("that are late do not outlive a reset", () => {
    const { driver, bench, fn, clock, run } = rawRig();
    bench.setFaults({ mailboxDelay: 3 });
    disable(driver);
    fn.reset();
    driver.openMailbox();
    clock.now = 3e6;
    run();
    expect(driver.replies()).toEqual([]);
  });

  test("fail without the request being carried out, or are lost after it was", () => {
    const { driver, bench, fn } = rawRig();
    bench.setFaults({ mailboxFailure: 1 });
    expect(disable(driver)?.status).toBe(Status.ERR_EIO);
    expect(fn.vport(0).isEnabled).toBe(true);
    bench.setFaults({ mailboxLoss: 1 });
    expect(disable(driver)).toBeUndefined();
    expect(fn.vport(0).isEnabled).toBe(false);
  });

  test("of other functions are left alone", () => {
    const { driver, device, bench } = rawRig();
    const vf = new RawDriver(device.addFunction(1)).bringUp();
    bench.setFaults({ mailboxFailure: 1, function: 1 });
    device.poll();
    expect([disable(driver)?.status, disable(vf)?.status]).toEqual([0, Status.ERR_EIO]);
  });
});

describe("the wire", () => {
  async function loop(faults: FaultSettings, workers = 0) {
    const rig = await nicRig({ faults, workers });
    await rig.send(1000);
    await rig.settle();
    return rig;
  }

  test.each([0, 2])("loses the same frames for the same seed, and counts them, with %i workers", async (workers) => {
    const { nic, numbers } = await loop({ wireLoss: 0.2, seed: 7 }, workers);
    expect(numbers().length).toBeGreaterThan(750);
    expect(numbers().length).toBeLessThan(850);
    expect(nic.counters().drops.wireFault).toBe(1000 - numbers().length);
    expect((await loop({ wireLoss: 0.2, seed: 7 }, workers)).numbers()).toEqual(numbers());
    expect((await loop({ wireLoss: 0.2, seed: 8 }, workers)).numbers()).not.toEqual(numbers());
  });

  test("reorders frames and loses none", async () => {
    const { numbers } = await loop({ wireReorder: 0.2 });
    expect(numbers()).not.toEqual(range(1000));
    expect(sorted(numbers())).toEqual(range(1000));
  });

  test("flips one bit", async () => {
    const { received } = await loop({ wireCorruption: 1 });
    const flips = received.map((frame, at) =>
      numbered(at)
        .map((byte, index) => byte ^ frame[index])
        .filter(Boolean),
    );
    expect(flips.map((bytes) => bytes.length === 1 && Number.isInteger(Math.log2(bytes[0])))).toEqual(
      Array(1000).fill(true),
    );
  });

  test("keeps the order while the faults are turned on and off under traffic", async () => {
    const { nic, send, settle, numbers, turn } = await nicRig({ workers: 1 });
    for (const round of range(20)) await Promise.all([send(200), nic.setFaults(round % 2 ? {} : { wireLoss: 1e-12 })]);
    await settle();
    await turn();
    expect(numbers()).toEqual(range(4000));
  });

  test("stays empty under traffic once it has drained with its faults off", async () => {
    const { nic, send, until } = await nicRig({ workers: 2 });
    const { bench } = nic.parts.runner.supervisor;
    for (const _ of range(5)) {
      await nic.setFaults({ wireReorder: 0.5 });
      await Promise.all([send(100), nic.setFaults({})]);
      await until(() => bench.isWireEmpty);
      expect(nic.parts.device.record.wireMode).toBe(WireMode.LOOPBACK);
    }
  });

  test("of the user's is faulty in both directions", async () => {
    const sent: number[] = [];
    let port!: WirePort;
    const wire = {
      attach(given: WirePort) {
        port = given;
      },
      transmit: (frame: Uint8Array) => sent.push(numberOf(frame)) > 0,
    };
    const { nic, send, turn, received } = await nicRig({ wire, faults: { wireLoss: 0.5 } });
    await send(200);
    for (const _ of range(200)) port.deliver(buildFrame());
    await turn();
    expect(sent.length + received.length + nic.counters().drops.wireFault).toBe(400);
    expect(Math.max(sent.length, received.length)).toBeLessThan(130);
  });
});

describe("settings", () => {
  test("can be given as text", () => {
    expect(parseFaults("reorderCompletions, completionDelay=200 wireLoss=0.01,seed=5")).toEqual({
      ...parseFaults("none"),
      reorderCompletions: true,
      completionDelay: 200,
      wireLoss: 0.01,
      seed: 5,
    });
  });

  test.each([
    ["wireLoss", 1],
    ["completionDelay", 1_000_000],
    ["mailboxDelay", 3_600_000],
    ["resetEvery", 3_600_000],
    ["seed", 2 ** 32 - 1],
  ])("%s goes up to %i", (name, most) => {
    expect(parseFaults(`${name}=${most}`)).toMatchObject({ [name]: most });
    for (const wrong of [`=${most + 1}`, "=-1", "=", "=soon", ""]) {
      expect(() => parseFaults(name + wrong)).toThrow(`faults.${name}: must be a number from 0 to ${most}`);
    }
  });

  test("that are wrong are refused by name", async () => {
    expect(() => parseFaults("wireLos=1")).toThrow(/wireLos.*there are .*wireLoss/);
    await expect(createNic({ faults: { slowPath: 2 } })).rejects.toThrow("faults.slowPath");
    await expect(createNic({ watchdog: 3_600_001 })).rejects.toThrow("watchdog");
    const { nic } = await nicRig({ watchdog: 3_600_000 });
    await expect(nic.setFaults({ wireLoss: Number.NaN })).rejects.toThrow("faults.wireLoss");
    await expect(nic.inject("stall", { queue: 1 })).rejects.toThrow("nothing running");
  });
});
