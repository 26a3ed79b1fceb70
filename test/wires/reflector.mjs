// A thread that sends back whatever comes over the wire that it is given, until it is told to close.
import { parentPort, workerData } from "node:worker_threads";
import { createNic } from "../../dist/index.js";

const nic = await createNic({ wire: workerData });
parentPort.once("message", () => nic.close());
for await (const burst of nic.rx[0]) {
  for (nic.tx[0].send(burst); burst.length > 0; nic.tx[0].send(burst)) await new Promise(setImmediate);
}
