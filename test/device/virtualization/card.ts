import { onTestFinished } from "vitest";
import { createNic, type FunctionName, type NicOptions, type VfOptions } from "../../../src/index.js";
import { buildFrame, type FrameSpec } from "../../support/frames.js";

export const BROADCAST = "ff:ff:ff:ff:ff:ff";
export const GROUP = "01:00:5e:00:00:01";
export const OUTSIDE = "02:aa:00:00:00:01";

/** A NIC with our driver on the PF and on each VF, a wire that keeps what is sent, and a clock that the test moves. */
export async function card(vfs: (VfOptions | number)[] = [], options: NicOptions = {}) {
  const clock = { now: 0 };
  const sent: Uint8Array[] = [];
  let deliver: (frame: Uint8Array) => boolean;
  const wire = {
    attach: (port) => {
      deliver = port.deliver;
    },
    transmit: (frame) => void sent.push(frame.slice()),
  };
  const nic = await createNic({
    wire,
    clock: () => clock.now,
    promiscuous: false,
    ringSize: 256,
    spareBuffers: 256,
    ...options,
  });
  onTestFinished(() => nic.close());
  const list = vfs.map((vf) => (typeof vf === "number" ? { id: vf } : vf));
  await nic.admin.addVfs(list);
  const drivers = new Map().set("pf", nic);
  for (const { id, queues = 1 } of list) drivers.set(id, await nic.openVf(id, { queues }));
  const port = (target: FunctionName) => drivers.get(target).ports[0];

  /** Everything that has arrived anywhere. */
  function collect() {
    nic.poll();
    const arrivals: Record<string, unknown>[] = sent.splice(0).map((bytes) => ({ at: "wire", bytes }));
    for (const [at, driver] of drivers) {
      const burst = driver.createBurst(256);
      for (const [queue, rx] of driver.rx.entries()) {
        rx.receive(burst);
        for (let index = 0; index < burst.length; index++) {
          const [bytes, metadata, hash] = [burst.bytes(index).slice(), burst.metadata(index), burst.rssHash(index)];
          arrivals.push({ at, queue, bytes, metadata, hash });
        }
        burst.free();
      }
    }
    return arrivals;
  }

  /** A function's frames come from its own address unless the spec says otherwise. */
  function send(from: FunctionName | "wire", spec: FrameSpec | Uint8Array, { queue = 0, ...offloads } = {}) {
    const srcMac = from === "wire" ? OUTSIDE : port(from).mac;
    const frame = spec instanceof Uint8Array ? spec : buildFrame({ srcMac, ...spec });
    if (from === "wire") deliver(frame);
    else {
      const burst = drivers.get(from).createBurst(1);
      burst.push(frame, offloads);
      drivers.get(from).tx[queue].send(burst);
    }
    return collect();
  }

  /** From the wire, in one burst. */
  function arriveTogether(frames: Uint8Array[]) {
    for (const frame of frames) deliver(frame);
    return collect();
  }

  const reached = (from: FunctionName | "wire", spec: FrameSpec | Uint8Array) => send(from, spec).map(({ at }) => at);
  return { nic, admin: nic.admin, clock, drivers, port, send, arriveTogether, reached, collect };
}
