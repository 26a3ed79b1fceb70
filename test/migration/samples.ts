/** NICs that hold packets in every place where one can be. */
import { createHash } from "node:crypto";
import { createNic } from "../../src/index.js";
import { buildFrame, pattern, TcpFlag } from "../support/frames.js";

export const SAMPLE_TIME = 1e9;

export const SAMPLE_OPTIONS = {
  split: { queues: 2, pacing: true, coalescing: true, headerSplit: true, rss: { key: pattern(40) } },
  single: { queues: 2, queueModel: "single", rxDescriptors: "base" },
  shared: { queues: 2, ports: 2, txScheduling: "queue", txQueuesPerCompletionQueue: 2, rxQueuesPerBufferQueue: 2 },
  ptp: { queues: 2, ptp: true },
  workers: { queues: 2, workers: 2, rss: { table: [1] } },
};

/** What a sample needs of the place where it runs. Its time and its wire stand still until `drain`. */
export function surroundings(name) {
  const world = { time: SAMPLE_TIME, sent: undefined };
  const transmit = (frame) => world.sent?.push(digest(frame)) ?? false;
  const clock = name === "workers" ? undefined : () => world.time;
  return { world, local: { clock, wire: name === "single" ? { transmit } : undefined } };
}

function digest(frame) {
  return `${frame.length}:${createHash("sha256").update(frame).digest("hex").slice(0, 12)}`;
}

/** Sends the burst, and returns every packet that then comes out of the NIC. */
export async function drain(nic, burst, world) {
  const queues = nic.ports.flatMap(({ rx }) => rx);
  const received = queues.map(() => []);
  const incoming = nic.createBurst(64);
  world.sent = [];
  const isBusy = () =>
    burst.length > 0 || nic.parts.driver.controls[0].rings.senders.some(({ sent, completed }) => sent !== completed);
  for (let idle = 0; idle < 30; idle = isBusy() ? 0 : idle + 1) {
    world.time += 1e5;
    nic.tx[0].send(burst);
    nic.poll();
    for (const [number, queue] of queues.entries()) {
      if (queue.receive(incoming) > 0) idle = 0;
      for (let index = 0; index < incoming.length; index++) {
        const { rssHash, l4Checksum, segmentBytes } = incoming.metadata(index);
        received[number].push(`${digest(incoming.bytes(index))} ${rssHash} ${l4Checksum} ${segmentBytes}`);
      }
      incoming.free();
    }
    if (nic.parts.config.workers > 0) await new Promise((resolve) => setTimeout(resolve, 10));
  }
  const { tx, rx } = nic.counters();
  // The PTP clock's reading shows both its time and its rate.
  world.time = 2 * SAMPLE_TIME;
  const ptp = nic.parts.config.driver.ptp ? String(nic.ptp.now()) : undefined;
  return { received, sent: world.sent, tx, rx, ptp };
}

export async function busyNic(name) {
  const { world, local } = surroundings(name);
  const options = { ...SAMPLE_OPTIONS[name], ...local };
  const nic = await createNic({ ringSize: 16, spareBuffers: 256, ...options });
  const { device } = nic.parts;
  await nic.ports[0].addMac("02:00:00:00:00:07");
  if (name === "split") {
    await nic.ports[0].setVlanOffloads({ strip: true });
    await nic.admin.addVfs([
      { id: 1, queues: 1, portVlan: 5 },
      { id: 4, queues: 2 },
    ]);
    await nic.admin.apply(["flow-type udp4 src-port 6 action 1 loc 3"]);
    await nic.openVf(1, { ringSize: 16, spareBuffers: 256 });
  }
  if (options.ptp) {
    await nic.ptp.set(1_700_000_000n * 10n ** 9n);
    await nic.ptp.tune(250_000_000);
  }
  const burst = nic.createBurst(32);
  const tcp = (payload, srcPort) => buildFrame({ l4: "tcp", flags: TcpFlag.ack, payload, srcPort });
  if (options.pacing) burst.push(buildFrame({ srcPort: 1 }), { departure: SAMPLE_TIME + 1e6 });
  burst.push(tcp(300, 2), { mss: 100 });
  burst.pushFragments([buildFrame({ srcPort: 3 }), pattern(20)]);
  burst.push(buildFrame({ payload: 2600, srcPort: 4 }), { mss: 100 });
  for (let port = 5; port < 20; port++)
    burst.push(buildFrame({ srcPort: port, length: 60 + port }), { checksum: true });
  nic.tx[0].send(burst);
  for (let port = 0; options.wire && port < 3; port++) device.wire.put(tcp(2000, port), { mtu: 140 });
  device.wire.ingress.publish();
  nic.poll();
  while (options.workers && nic.counters().rx.packets < 7) await new Promise((resolve) => setTimeout(resolve, 1));
  nic.rx[1].receive(nic.createBurst(1));
  burst.push(buildFrame({ srcPort: 99 }), { checksum: true });
  return { nic, burst, world };
}

export function storedSample(name) {
  return new URL(`../fixtures/saved-state/${name}`, import.meta.url);
}
