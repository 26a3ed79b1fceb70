// RSS spreads flows over Rx queues, and each queue is read by a thread of its own.
import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { attachQueues, buildFrame, createNic } from "splitq";

const QUEUES = 4;
const FLOWS = 64;
const PACKETS = 6400;

if (isMainThread) {
  let socket;
  const wire = { attach: (port) => (socket = port), transmit() {} };
  const nic = await createNic({ wire, queues: QUEUES, workers: 1 });
  const threads = nic.rx.map((_, queue) => new Worker(new URL(import.meta.url), { workerData: nic.share([queue]) }));

  const frames = Array.from({ length: FLOWS }, (_, flow) => buildFrame({ sourcePort: 40_000 + flow }));
  for (let packet = 0; packet < PACKETS; packet++) {
    while (!socket.deliver(frames[packet % FLOWS])) await new Promise(setImmediate);
  }
  while (nic.counters().rx.packets < PACKETS) await new Promise(setImmediate);

  for (const [queue, thread] of threads.entries()) {
    thread.postMessage("finish");
    const [{ packets, flows }] = await once(thread, "message");
    console.log(`queue ${queue}: ${packets} packets of ${flows} flows`);
  }
  await nic.close();
} else {
  const queues = attachQueues(workerData);
  const hashes = new Set();
  let packets = 0;
  for await (const burst of queues.rx[0].bursts({ until: once(parentPort, "message") })) {
    for (let i = 0; i < burst.length; i++) hashes.add(burst.rssHash(i));
    packets += burst.length;
  }

  queues.detach();
  parentPort.postMessage({ packets, flows: hashes.size });
}
