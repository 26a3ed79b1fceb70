import { once } from "node:events";
import { connect, createServer } from "node:net";
import { createNic, migrateNic, receiveNic, restoreNic, snapshotNic } from "splitq";

const source = await createNic({ queues: 2 });
const burst = source.createBurst(100);
for (let i = 0; i < 100; i++) burst.push(new Uint8Array(64).fill(2));
source.tx[0].send(burst); // the packets now wait in the Tx ring

// The destination would be another process, or another machine.
const server = createServer().listen(0, "127.0.0.1");
await once(server, "listening");
const arrival = once(server, "connection").then(([socket]) => receiveNic(socket));

const { packets, pauseMillis } = await migrateNic(source, connect(server.address().port, "127.0.0.1"));
console.log(`moved ${packets} packets in a pause of ${pauseMillis.toFixed(1)} ms`);
const { nic: destination } = await arrival;
await source.close();
server.close();

const snapshot = await snapshotNic(destination); // bytes that can be written to a file
await destination.close();

const { nic } = await restoreNic(snapshot);
nic.poll();
const arrived = nic.createBurst(100);
console.log(`received ${nic.rx[0].receive(arrived)} packets after the restore`);
arrived.free();
await nic.close();
