import { type Burst, type Nic, type NicOptions, RxFlag, type RxMetadata } from "../../../src/index.js";

/** Every way in which a packet can reach a burst or leave it. */
export const MODELS: [string, NicOptions][] = [
  ["split", {}],
  ["header split", { headerSplit: true }],
  ["queue scheduling", { txScheduling: "queue" }],
  ["single", { queueModel: "single" }],
  ["single, base descriptors", { queueModel: "single", rxDescriptors: "base" }],
];

/** A copy of a packet, read through `view` and `offset`. */
export function read(burst: Burst, index: number): Uint8Array {
  return new Uint8Array(burst.view.buffer, burst.offset(index), burst.byteLength(index)).slice();
}

export const readAll = (burst: Burst) => Array.from({ length: burst.length }, (_, index) => read(burst, index));

/** The header offsets from the packet's start, or null. `l4Offset` comes first, so it is what joins a chain. */
export function headersOf(burst: Burst, index: number) {
  const [l4, l3] = [burst.l4Offset(index), burst.l3Offset(index)];
  const start = burst.offset(index);
  return { l3: l3 === 0 ? null : l3 - start, l4: l4 === 0 ? null : l4 - start };
}

/** Sends the frames round the loopback wire, and returns a burst that holds them as they were received. */
export function received(nic: Nic, frames: Uint8Array[]): Burst {
  const burst = nic.createBurst(frames.length);
  for (const frame of frames) burst.push(frame);
  nic.tx[0].send(burst);
  nic.poll();
  nic.rx[0].receive(burst);
  return burst;
}

/** The flags that say what the metadata does. */
export function flagsFor(said: RxMetadata): number {
  const verdict = (prefix: string, value?: string) => value && value !== "none" && `${prefix}_CHECKSUM_${value}`;
  const names = [
    said.l3,
    said.l4 === "icmpv6" ? "icmp" : said.l4,
    said.fragment && "FRAGMENT",
    said.cast !== "unicast" && said.cast,
    verdict("IP", said.ipChecksum),
    verdict("L4", said.l4Checksum),
    said.tunnel && "TUNNEL",
    verdict("INNER_IP", said.tunnel?.ipChecksum),
    verdict("INNER_L4", said.tunnel?.l4Checksum),
    said.rssHash !== null && "RSS_HASH",
    said.vlan !== null && "VLAN_STRIPPED",
    said.outerVlan !== null && "OUTER_VLAN_STRIPPED",
    said.timestamp !== null && "TIMESTAMP",
    said.segmentBytes !== null && "COALESCED",
  ];
  return names.reduce((flags: number, name) => (name ? flags + RxFlag[name.toUpperCase()] : flags), 0);
}
