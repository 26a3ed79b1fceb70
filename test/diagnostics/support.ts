import { onTestFinished } from "vitest";
import { TestBench } from "../../src/diagnostics/diagnostics.js";
import { createNic, type Nic, type NicOptions } from "../../src/index.js";
import { buildFrame, type FrameSpec } from "../support/frames.js";
import { bareDevice, RawDriver, type RawSetup } from "../support/raw-driver.js";

const QUEUE_SCHEDULING = 0x10n;

/** A raw driver on a device whose wire brings every frame back to it. */
export function rawRig(setup: RawSetup = {}, strict = true) {
  const { device, clock } = bareDevice();
  const fn = device.addFunction(0, { offersQueueScheduling: true, patienceNanos: 0 });
  const log: string[] = [];
  const bench = new TestBench(device, { strict, log: (line) => log.push(line) });
  const caps = setup.model === "queue" ? { otherCaps: QUEUE_SCHEDULING } : {};
  const driver = new RawDriver(fn, 4 << 20).bringUp({ promiscuous: true, caps, ...setup });
  const run = () => {
    device.poll();
    bench.poll();
    return bench.findings().findings;
  };
  return { device, clock, fn, bench, driver, log, run };
}

export function numbered(sequence: number, spec: FrameSpec = {}): Uint8Array {
  const payload = new Uint8Array(32);
  new DataView(payload.buffer).setUint32(28, sequence);
  return buildFrame({ ...spec, payload });
}

export function numberOf(frame: Uint8Array): number {
  return new DataView(frame.buffer, frame.byteOffset).getUint32(frame.length - 4);
}

export const range = (count: number) => Array.from({ length: count }, (_, at) => at);

export function totalDrops(nic: Nic): number {
  return Object.values(nic.counters().drops).reduce((sum, count) => sum + count, 0);
}

/** A strict NIC whose clock moves only in `turn`, unless it has workers. */
export async function nicRig(options: NicOptions = {}) {
  const clock = { now: 0 };
  const nic = await createNic({ strict: true, clock: options.workers ? undefined : () => clock.now, ...options });
  onTestFinished(() => nic.close());
  const [out, back] = [nic.createBurst(32), nic.createBurst(256)];
  const received: Uint8Array[] = [];
  let made = 0;
  const collect = () => {
    nic.poll();
    for (const queue of nic.rx) {
      queue.receive(back);
      for (let at = 0; at < back.length; at++) received.push(back.bytes(at).slice());
      back.free();
    }
  };
  /** Runs the device and the event loop once, and moves the clock. */
  const turn = async (nanos = 1e6) => {
    collect();
    await new Promise((resolve) => setImmediate(resolve));
    clock.now += nanos;
  };
  const until = async (isDone: () => boolean) => {
    while (!isDone()) await turn();
  };
  /** Returns when the driver has taken that many more numbered frames. */
  const send = async (count: number) => {
    for (const end = made + count; made < end || out.length > 0; await turn()) {
      while (made < end && out.push(numbered(made))) made++;
      nic.tx[0].send(out);
    }
  };
  /** Waits until every frame has been received or dropped. */
  const settle = () => until(() => received.length + totalDrops(nic) >= made);
  return { nic, clock, received, numbers: () => received.map(numberOf), turn, until, send, settle };
}
