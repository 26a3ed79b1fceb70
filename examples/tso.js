// One large TCP packet goes into the Tx ring. The card cuts it into segments and fills in lengths and checksums.
import { createNic } from "splitq";

const ethernet = "0200000000020200000000010800";
const ipv4 = "450013b00001400040060000c0000201c0000202";
const tcp = "9c401389000003e8000000015018ffff00000000";
const headers = Buffer.from(ethernet + ipv4 + tcp, "hex");
const SEQUENCE_NUMBER = 38;

const nic = await createNic({ wire: "loopback" });
const burst = nic.createBurst(32);
burst.pushFragments([headers, Buffer.alloc(5000, "payload")], { mss: 1460 });
nic.tx[0].send(burst);
nic.poll();
nic.rx[0].receive(burst);

for (let i = 0; i < burst.length; i++) {
  const segment = Buffer.from(burst.bytes(i));
  const sequence = segment.readUInt32BE(SEQUENCE_NUMBER);
  const { ipChecksum, l4Checksum } = burst.metadata(i);
  console.log(`seq ${sequence}: ${segment.length - headers.length} bytes, IP ${ipChecksum}, TCP ${l4Checksum}`);
}
burst.free();
await nic.close();
