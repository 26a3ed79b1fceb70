// Uses each part of the core entry point once, so that a bundler or a test runner that breaks one is noticed.
import { createCable, createNic, formatRings, restoreNic, snapshotNic } from "splitq";

const TCP_HEADERS =
  "0200000000020200000000010800450013b00001400040060000c0000201c00002029c401389000003e8000000015018ffff00000000";
const headers = Uint8Array.from(TCP_HEADERS.match(/../g), (byte) => Number.parseInt(byte, 16));

function send(nic, payload, offloads) {
  const burst = nic.createBurst(1);
  burst.pushFragments([headers, payload], offloads);
  nic.tx[0].send(burst);
}

async function receive(queue, count) {
  const verdicts = [];
  for await (const burst of queue) {
    for (let index = 0; index < burst.length; index++) verdicts.push(burst.metadata(index).l4Checksum);
    if (verdicts.length >= count) return verdicts.join();
  }
}

/** `bytes` makes a payload of a given length. */
export async function tour(bytes = (length) => new Uint8Array(length)) {
  const seen = [];
  const rules = ["ethtool -N eth0 flow-type tcp4 dst-ip 192.0.2.0/24 action 1"];
  const nic = await createNic({ queues: 2, workers: 1, rules, strict: true, faults: { mailboxDelay: 2 } });
  send(nic, bytes(5000), { mss: 1460 });
  seen.push(await receive(nic.rx[1], 4));
  await nic.admin.addVfs([{ id: 0 }]);
  const vf = await nic.openVf(0);
  await vf.ports[0].setMtu(9000);
  seen.push(nic.findings().total, formatRings(nic.rings()).slice(0, 2));
  seen.push(await nic.admin.apply([{ flowType: "udp4", action: 9 }]).catch((error) => error.name));
  await vf.close();

  const { nic: restored } = await restoreNic(await snapshotNic(nic));
  seen.push(restored.admin.flowRules()[0].hits);
  await Promise.all([nic.close(), restored.close()]);

  const ends = await Promise.all(createCable().map((wire) => createNic({ wire, workers: 1 })));
  send(ends[0], bytes(5000), { mss: 1460 });
  seen.push(await receive(ends[1].rx[0], 4));
  for (const end of ends) await end.close();

  const tooLarge = createNic({ ports: 4, queues: 16, ringSize: 8160, spareBuffers: 262_144 });
  seen.push(await tooLarge.catch((error) => /cannot fit.*lower queues/.test(error.message)));
  return seen.join(" ");
}
