// Two VFs on one card. The switch carries a frame between them, a flow rule picks its queue, and a forged one is dropped.
import { createNic } from "splitq";

function udpFrame(source, destination, port) {
  const frame = new Uint8Array(60);
  frame.set(`${destination}:${source}`.split(":").map((byte) => Number.parseInt(byte, 16)));
  frame.set([0x08, 0x00, 0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2], 12);
  frame.set([0x04, 0xd2, port >> 8, port & 0xff, 0, 26], 34);
  return frame;
}

const nic = await createNic({ wire: "discard", promiscuous: false });
await nic.admin.addVfs([
  { id: 0, portVlan: 10, maxTxRate: 100 },
  { id: 1, portVlan: 10, mac: "02:00:00:00:01:0b" },
]);
const client = await nic.openVf(0);
const server = await nic.openVf(1, { queues: 4 });
await nic.admin.apply(["flow-type udp4 dst-port 53 action 3"], 1);

const burst = client.createBurst(2);
burst.push(udpFrame(client.ports[0].mac, server.ports[0].mac, 53), { checksum: true });
burst.push(udpFrame("02:00:00:00:00:66", server.ports[0].mac, 53), { checksum: true });
client.tx[0].send(burst);
nic.poll();

const arrived = server.createBurst(2);
console.log(`VF 1 received ${server.rx[3].receive(arrived)} on queue 3`);
arrived.free();
console.log(`VF 0 forged ${nic.admin.counters(0).drops.spoof}`);
console.log(nic.admin.flowRules(1));
await nic.close();
