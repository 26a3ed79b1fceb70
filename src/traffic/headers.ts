/** The headers that generated frames share, and what differs between their flows. */
import { MAC_BYTES } from "../abi/mac.js";
import { Limit } from "../abi/records/limits.js";
import { TrafficFlow, TrafficLimit } from "../abi/records/traffic.js";
import type { AddressRange } from "./addresses.js";

/** What decides the headers, apart from the MAC addresses and the size. */
export interface Flows {
  readonly source: AddressRange;
  readonly destination: AddressRange;
  readonly protocol: "udp" | "tcp";
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly count: number;
  /** The bytes of the VLAN tags. */
  readonly tags: Uint8Array;
}

/** Where the stamping code writes. */
export interface HeaderOffsets {
  readonly sourceAt: number;
  readonly destinationAt: number;
  readonly ipChecksumAt: number;
  readonly transportChecksumAt: number;
  readonly payloadAt: number;
}

const ETHERNET_BYTES = 14;
const Tpid = { CUSTOMER: 0x8100, SERVICE: 0x88a8 } as const;
const IPV4 = { etherType: 0x0800, bytes: 20, addressesAt: 12, checksumAt: 10 } as const;
const IPV6 = { etherType: 0x86dd, bytes: 40, addressesAt: 8 } as const;
const TRANSPORTS = { udp: { protocol: 17, bytes: 8, checksumAt: 6 }, tcp: { protocol: 6, bytes: 20, checksumAt: 16 } };
const IPV4_VERSION_AND_LENGTH = 0x45;
const IPV6_VERSION = 0x60;
/** With it the identification may stay 0 (RFC 6864, section 4.1). */
const DONT_FRAGMENT = 0x4000;
const TTL = 64;
/** A header of five words, and the ACK flag. */
const TCP_LENGTH_AND_FLAGS = 0x5010;
const TCP_WINDOW = 0xffff;
/** The bytes of an address that differ between flows. */
const WORD_BYTES = 4;

function be16(...values: number[]): number[] {
  return values.flatMap((value) => [value >>> 8, value & 0xff]);
}

/** One tag is a customer tag (802.1Q). Of two, the outer is a service tag (802.1ad). */
export function tagBytes(tcis: readonly number[]): Uint8Array {
  const tpidAt = (at: number): number => (at < tcis.length - 1 ? Tpid.SERVICE : Tpid.CUSTOMER);
  return Uint8Array.from(tcis.flatMap((tci, at) => be16(tpidAt(at), tci)));
}

export function headerOffsets({ source, protocol, tags }: Flows): HeaderOffsets {
  const network = ETHERNET_BYTES + tags.length;
  const ip = source.isIpv6 ? IPV6 : IPV4;
  const sourceAt = network + ip.addressesAt + source.first.length - WORD_BYTES;
  const portsAt = network + ip.bytes;
  return {
    sourceAt,
    destinationAt: sourceAt + source.first.length,
    ipChecksumAt: source.isIpv6 ? 0 : network + IPV4.checksumAt,
    transportChecksumAt: portsAt + TRANSPORTS[protocol].checksumAt,
    payloadAt: portsAt + TRANSPORTS[protocol].bytes,
  };
}

/** The size of a frame whose payload is only the signature. */
export function leastSize(flows: Flows): number {
  return headerOffsets(flows).payloadAt + TrafficLimit.SIGNATURE_BYTES + Limit.FCS_BYTES;
}

/** For a frame of `length` bytes, with zeros for the MAC addresses, the checksums and whatever a flow sets. */
export function headersFor(flows: Flows, length: number): Uint8Array {
  const { source, destination, tags } = flows;
  const { protocol } = TRANSPORTS[flows.protocol];
  const datagram = length - headerOffsets(flows).payloadAt + TRANSPORTS[flows.protocol].bytes;
  const ip = source.isIpv6
    ? [...be16(IPV6.etherType), IPV6_VERSION, 0, 0, 0, ...be16(datagram), protocol, TTL]
    : [
        ...be16(IPV4.etherType),
        IPV4_VERSION_AND_LENGTH,
        0,
        ...be16(IPV4.bytes + datagram, 0, DONT_FRAGMENT),
        TTL,
        protocol,
        0,
        0,
      ];
  const addresses = [source, destination].flatMap(({ first }) => [...first.slice().fill(0, -WORD_BYTES)]);
  const transport =
    flows.protocol === "udp" ? be16(0, 0, datagram, 0) : be16(0, 0, 0, 1, 0, 1, TCP_LENGTH_AND_FLAGS, TCP_WINDOW, 0, 0);
  return Uint8Array.from([...new Uint8Array(2 * MAC_BYTES), ...tags, ...ip, ...addresses, ...transport]);
}

/** Flows count through the destinations, then the sources, and then the source ports. */
export function writeFlows(view: DataView, table: number, flows: Flows): void {
  const { source, destination, sourcePort, destinationPort, count } = flows;
  const lastWord = ({ first }: AddressRange): number => new DataView(first.slice(-WORD_BYTES).buffer).getUint32(0);
  const [firstSource, firstDestination] = [lastWord(source), lastWord(destination)];
  const { offsets } = TrafficFlow;
  for (let flow = 0, at = table; flow < count; flow++, at += TrafficFlow.bytes) {
    const lap = Math.floor(flow / destination.count);
    view.setUint32(at + offsets.destination, firstDestination + (flow % destination.count));
    view.setUint32(at + offsets.source, firstSource + (lap % source.count));
    view.setUint16(at + offsets.ports, sourcePort + Math.floor(lap / source.count));
    view.setUint16(at + offsets.ports + Uint16Array.BYTES_PER_ELEMENT, destinationPort);
  }
}
