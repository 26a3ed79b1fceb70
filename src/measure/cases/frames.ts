/** Frames for the cases, and slow, obvious sums and hashes to check the data path's against. */
import { MICROSOFT_KEY } from "../../abi/rss.js";

const TYPE_AT = 12;
const IP_AT = 14;
const TRANSPORT_AT = 34;
export const TCP_HEADERS = 54;
/** The addresses and ports, which RSS hashes. */
export const TUPLE_AT = 26;
export const TUPLE_BYTES = 12;
export const IPV6_TUPLE_BYTES = 36;
/** Outer Ethernet, IPv4, UDP and VXLAN. */
export const VXLAN_HEADERS = 50;

const Ip = { LENGTH: IP_AT + 2, CHECKSUM: IP_AT + 10, TCP: 6, UDP: 17 } as const;
const Tcp = { SEQUENCE: 4, OFFSET: 12, FLAGS: 13, CHECKSUM: 16, FIVE_WORDS: 0x50, ACK: 0x10, PSH: 0x08 } as const;
const EtherType = { VLAN: 0x8100, IPV6: 0x86dd } as const;
/** VLAN 100. */
const TAG = [0x81, 0x00, 0, 100];
const Ipv6 = { BYTES: 40, ADDRESSES: 8, PREFIX: [0x20, 0x01, 0x0d, 0xb8, 0, 0, 0, 0, 0, 0, 0, 0] } as const;
const Udp = { LENGTH: 4, CHECKSUM: 6, BYTES: 8, VXLAN_PORT: 4789 } as const;
const VXLAN_WITH_ID_1 = [0x08, 0, 0, 0, 0, 0, 1, 0];
const CLIENT = [192, 0, 2, 1];
const SERVER = [192, 0, 2, 2];
const FIRST_PORT = 1024;
const SERVER_PORT = 80;
/** A prime, so that a payload copied to the wrong place shows. */
const PATTERN_PERIOD = 251;

export interface TcpSpec {
  readonly length: number;
  /** Chooses the source port. */
  readonly flow?: number;
  /** The payload follows from it, so that consecutive segments join up. */
  readonly sequence?: number;
  readonly push?: boolean;
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** RFC 1071's sum, not yet complemented. */
export function slowSum(bytes: Uint8Array, start: number = 0): number {
  const total = bytes.reduce((sum, byte, at) => sum + (at % 2 === 0 ? byte << 8 : byte), start);
  return total % 0xffff || 0xffff;
}

export function slowToeplitz(input: Uint8Array): number {
  const key = viewOf(MICROSOFT_KEY);
  let hash = 0;
  for (const [at, byte] of input.entries()) {
    for (let bit = 0; bit < 8; bit++) {
      if (byte & (0x80 >> bit)) hash ^= (key.getUint32(at) << bit) | (key.getUint8(at + 4) >> (8 - bit));
    }
  }
  return hash >>> 0;
}

export function hashOfFrame(frame: Uint8Array): number {
  const ip = IP_AT + (viewOf(frame).getUint16(TYPE_AT) === EtherType.VLAN ? TAG.length : 0);
  const isIpv6 = viewOf(frame).getUint16(ip - 2) === EtherType.IPV6;
  const start = ip + (isIpv6 ? Ipv6.ADDRESSES : TUPLE_AT - IP_AT);
  return slowToeplitz(frame.subarray(start, start + (isIpv6 ? IPV6_TUPLE_BYTES : TUPLE_BYTES)));
}

/** The match of a flow rule that takes exactly one flow of `tcpFrame`. */
export function ruleFor(flow: number): string {
  return `flow-type tcp4 src-ip ${CLIENT.join(".")} dst-ip ${SERVER.join(".")} src-port ${FIRST_PORT + flow} dst-port ${SERVER_PORT}`;
}

function ipv4Frame(length: number, protocol: number, flow: number, port: number): Uint8Array {
  const frame = new Uint8Array(length);
  const view = viewOf(frame);
  frame.set([2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x08, 0x00]);
  // No options, "don't fragment", TTL 64.
  frame.set([0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, protocol, 0, 0, ...CLIENT, ...SERVER], IP_AT);
  view.setUint16(Ip.LENGTH, length - IP_AT);
  view.setUint16(Ip.CHECKSUM, ~slowSum(frame.subarray(IP_AT, TRANSPORT_AT)));
  view.setUint16(TRANSPORT_AT, FIRST_PORT + flow);
  view.setUint16(TRANSPORT_AT + 2, port);
  return frame;
}

function tcpSum(frame: Uint8Array): number {
  return slowSum(frame.subarray(TUPLE_AT), Ip.TCP + frame.length - TRANSPORT_AT);
}

/** TCP over IPv4, with good checksums. */
export function tcpFrame({ length, flow = 0, sequence = 0, push = false }: TcpSpec): Uint8Array {
  const frame = ipv4Frame(length, Ip.TCP, flow, SERVER_PORT);
  const tcp = viewOf(frame.subarray(TRANSPORT_AT));
  tcp.setUint32(Tcp.SEQUENCE, sequence);
  tcp.setUint8(Tcp.OFFSET, Tcp.FIVE_WORDS);
  tcp.setUint8(Tcp.FLAGS, Tcp.ACK | (push ? Tcp.PSH : 0));
  for (let at = TCP_HEADERS; at < length; at++) frame[at] = (sequence + at - TCP_HEADERS) % PATTERN_PERIOD;
  tcp.setUint16(Tcp.CHECKSUM, ~tcpSum(frame));
  return frame;
}

function udpFrame(length: number, flow: number): Uint8Array {
  const frame = ipv4Frame(length, Ip.UDP, flow, SERVER_PORT);
  const udp = viewOf(frame.subarray(TRANSPORT_AT));
  udp.setUint16(Udp.LENGTH, udp.byteLength);
  for (let at = TRANSPORT_AT + Udp.BYTES; at < length; at++) frame[at] = at % PATTERN_PERIOD;
  udp.setUint16(Udp.CHECKSUM, 0xffff - slowSum(frame.subarray(TUPLE_AT), Ip.UDP + udp.byteLength) || 0xffff);
  return frame;
}

/** The same TCP segment between IPv6 addresses. */
function overIpv6(tcp4: Uint8Array): Uint8Array {
  const segment = tcp4.subarray(TRANSPORT_AT);
  const header = [0x60, 0, 0, 0, segment.length >> 8, segment.length & 0xff, Ip.TCP, 64];
  const addresses = [...Ipv6.PREFIX, ...CLIENT, ...Ipv6.PREFIX, ...SERVER];
  const frame = Uint8Array.from([...tcp4.subarray(0, IP_AT), ...header, ...addresses, ...segment]);
  const [view, field] = [viewOf(frame), IP_AT + Ipv6.BYTES + Tcp.CHECKSUM];
  view.setUint16(TYPE_AT, EtherType.IPV6);
  view.setUint16(field, 0);
  view.setUint16(field, ~slowSum(frame.subarray(IP_AT + Ipv6.ADDRESSES), Ip.TCP + segment.length));
  return frame;
}

/** At most one way in which a frame differs from untagged TCP over IPv4. */
export interface FrameShape {
  readonly isUdp?: boolean;
  readonly isIpv6?: boolean;
  readonly isTagged?: boolean;
}

/** With good checksums. */
export function shapedFrame(length: number, flow: number, { isUdp, isIpv6, isTagged }: FrameShape): Uint8Array {
  if (isUdp) return udpFrame(length, flow);
  if (isIpv6) return overIpv6(tcpFrame({ length: length - (IP_AT + Ipv6.BYTES - TRANSPORT_AT), flow }));
  if (!isTagged) return tcpFrame({ length, flow });
  const frame = tcpFrame({ length: length - TAG.length, flow });
  return Uint8Array.from([...frame.subarray(0, TYPE_AT), ...TAG, ...frame.subarray(TYPE_AT)]);
}

/** With no outer UDP checksum, as is usual. */
export function inVxlan(inner: Uint8Array, flow: number): Uint8Array {
  const frame = ipv4Frame(VXLAN_HEADERS + inner.length, Ip.UDP, flow, Udp.VXLAN_PORT);
  viewOf(frame).setUint16(TRANSPORT_AT + Udp.LENGTH, frame.length - TRANSPORT_AT);
  frame.set(VXLAN_WITH_ID_1, TRANSPORT_AT + Udp.BYTES);
  frame.set(inner, VXLAN_HEADERS);
  return frame;
}

export function isSame(first: Uint8Array, second: Uint8Array): boolean {
  return first.length === second.length && first.every((byte, at) => byte === second[at]);
}

/** Whether a frame has the expected TCP segment under a good IPv4 header, whose identifier may be anything. */
export function isSameSegment(frame: Uint8Array, expected: Uint8Array): boolean {
  const hasGoodHeader = slowSum(frame.subarray(IP_AT, TRANSPORT_AT)) === 0xffff;
  const hasGoodLength = viewOf(frame).getUint16(Ip.LENGTH) === frame.length - IP_AT;
  return hasGoodHeader && hasGoodLength && isSame(frame.subarray(TUPLE_AT), expected.subarray(TUPLE_AT));
}

export function totalBytes(frames: readonly Uint8Array[]): number {
  return frames.reduce((bytes, { length }) => bytes + length, 0);
}

/** `count` frames of different flows, which RSS deals to the queues in turn. The lengths repeat. */
export function flowsOf(count: number, lengths: readonly number[], queues: number = 1): Uint8Array[] {
  const unused = Array.from({ length: queues }, (): number[] => []);
  let next = 0;
  return Array.from({ length: count }, (_, index): Uint8Array => {
    const flows = unused[index % queues] as number[];
    while (flows.length === 0)
      unused[hashOfFrame(tcpFrame({ length: TCP_HEADERS, flow: next })) % queues]?.push(next++);
    return tcpFrame({ length: lengths[index % lengths.length] as number, flow: flows.shift() });
  });
}
