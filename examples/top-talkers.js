// Prints the hosts that sent the most bytes in a capture: node examples/top-talkers.js [FILE]
// The card finds each packet's IP header and checks its checksums, so the loop only reads addresses.
import { createNic, RxFlag, readIp } from "splitq";
import { createCaptureWire } from "splitq/capture";

const SHOWN = 10;
const IPV4_SOURCE = 12;
const IPV6_SOURCE = 8;
const BAD_CHECKSUM = RxFlag.IP_CHECKSUM_BAD | RxFlag.L4_CHECKSUM_BAD;

const hosts = [];
/** An IPv4 address leads to its host. Each word of an IPv6 address leads to the next map, and the last to the host. */
const byAddress = { 4: new Map(), 6: new Map() };

function findHost(view, source, version) {
  const lastWord = version === 4 ? source : source + 12;
  let map = byAddress[version];
  for (let at = source; at < lastWord; at += 4) {
    const word = view.getInt32(at);
    map = map.get(word) ?? map.set(word, new Map()).get(word);
  }
  let host = map.get(view.getInt32(lastWord));
  if (!host) {
    host = { address: readIp(view, source, version), packets: 0, bytes: 0, bad: 0 };
    map.set(view.getInt32(lastWord), host);
    hosts.push(host);
  }
  return host;
}

function count(burst) {
  const { view } = burst;
  for (let i = 0; i < burst.length; i++) {
    const flags = burst.flags(i);
    const ip = burst.l3Offset(i);
    if (ip === 0) continue;
    const host = flags & RxFlag.IPV4 ? findHost(view, ip + IPV4_SOURCE, 4) : findHost(view, ip + IPV6_SOURCE, 6);
    host.packets++;
    host.bytes += burst.byteLength(i);
    if (flags & BAD_CHECKSUM) host.bad++;
  }
}

const wire = await createCaptureWire({ input: process.argv[2] ?? new URL("sample.pcap.gz", import.meta.url) });
const nic = await createNic({ wire });
try {
  for await (const burst of nic.rx[0].bursts({ size: 256, until: wire.finished })) count(burst);
} catch (error) {
  // A capture that is cut short has still given its earlier frames.
  console.error(error.message);
  process.exitCode = 1;
}
const { rx, drops } = nic.counters();
await nic.close();

const printRow = (name, ...cells) =>
  console.log(name.padEnd(40) + cells.map((cell) => `${cell}`.padStart(14)).join(""));
hosts.sort((first, second) => second.bytes - first.bytes);
printRow("Source", "Packets", "Bytes", "Bad checksums");
for (const { address, packets, bytes, bad } of hosts.slice(0, SHOWN)) printRow(address, packets, bytes, bad);
const leftOut = Object.values(drops).reduce((total, frames) => total + frames, wire.counts.skipped);
console.log(`${hosts.length} hosts in ${rx.packets} packets; ${leftOut} frames left out`);
