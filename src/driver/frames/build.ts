/** Builds a frame for a test, or for the rare message that an application sends by itself. */
import * as z from "zod";
import { bytesSchema, ensure, integer, validate } from "../../engine/validation.js";
import { ipBytes, macBytes } from "./addresses.js";
import { checksumOf } from "./checksum.js";

/** What `buildFrame` puts into a frame. Everything has a default. */
export interface FrameFields {
  /** Default "02:00:00:00:00:01". */
  sourceMac?: string;
  /** Default "02:00:00:00:00:02". */
  destinationMac?: string;
  /** The TCI of a 0x8100 tag. Default: no tag. */
  vlan?: number;
  /** An IPv4 or IPv6 address. Default "192.0.2.1", or "2001:db8::1" if `destination` is IPv6. */
  source?: string;
  /** Default "192.0.2.2", or "2001:db8::2" if `source` is IPv6. */
  destination?: string;
  /** The TTL or hop limit. Default 64. */
  ttl?: number;
  /** Default "udp". For "icmp", which is ICMPv6 over IPv6, `payload` is the whole message from its type on. */
  protocol?: "udp" | "tcp" | "icmp";
  /** Default 1024. */
  sourcePort?: number;
  /** Default 9, the discard service. */
  destinationPort?: number;
  /** TCP's sequence number. Default 0. */
  sequence?: number;
  /** TCP's flags. Default 0x10, which is ACK. */
  tcpFlags?: number;
  /** What follows the transport header. Default: nothing. */
  payload?: Uint8Array;
  /** The frame's length without a frame check sequence. Zeros are added to the payload to reach it. */
  length?: number;
}

const [BYTE, HALF_WORD, WORD] = [0xff, 0xffff, 0xffff_ffff];
const EtherType = { IPV4: 0x0800, VLAN: 0x8100, IPV6: 0x86dd } as const;
const Ipv4 = { BYTES: 20, ADDRESS_BYTES: 4, NO_OPTIONS: 0x45, DONT_FRAGMENT: 0x4000 } as const;
const Ipv6 = { BYTES: 40, VERSION: 0x60, ICMP: 58 } as const;
const Tcp = { NO_OPTIONS: 0x50, ACK: 0x10 } as const;
/** For ICMP, `bytes` are the least that a message has. */
const TRANSPORTS = {
  udp: { number: 17, bytes: 8, checksumAt: 6 },
  tcp: { number: 6, bytes: 20, checksumAt: 16 },
  icmp: { number: 1, bytes: 4, checksumAt: 2 },
} as const;

const fieldsSchema = z.strictObject({
  sourceMac: z.string().default("02:00:00:00:00:01"),
  destinationMac: z.string().default("02:00:00:00:00:02"),
  vlan: integer(0, HALF_WORD).optional(),
  source: z.string().optional(),
  destination: z.string().optional(),
  ttl: integer(0, BYTE).default(64),
  protocol: z.enum(["udp", "tcp", "icmp"]).default("udp"),
  sourcePort: integer(0, HALF_WORD).default(1024),
  destinationPort: integer(0, HALF_WORD).default(9),
  sequence: integer(0, WORD).default(0),
  tcpFlags: integer(0, BYTE).default(Tcp.ACK),
  payload: bytesSchema.default(new Uint8Array()),
  length: integer(0, WORD).optional(),
});

type Fields = z.infer<typeof fieldsSchema>;

function halfWords(...values: number[]): number[] {
  return values.flatMap((value) => [(value >> 8) & BYTE, value & BYTE]);
}

function addressesOf({ source, destination }: Fields): number[] {
  const prefix = (source ?? destination)?.includes(":") ? "2001:db8::" : "192.0.2.";
  const [from, to] = [ipBytes(source ?? `${prefix}1`), ipBytes(destination ?? `${prefix}2`)];
  ensure(from.length === to.length, "source and destination must both be IPv4, or both IPv6", RangeError);
  return [...from, ...to];
}

function transportHeader(
  { protocol, sourcePort, destinationPort, sequence, tcpFlags }: Fields,
  bytes: number,
): number[] {
  if (protocol === "icmp") return [];
  if (protocol === "udp") return halfWords(sourcePort, destinationPort, bytes, 0);
  const flags = (Tcp.NO_OPTIONS << 8) | tcpFlags;
  return halfWords(sourcePort, destinationPort, sequence >>> 16, sequence, 0, 0, flags, HALF_WORD, 0, 0);
}

function ipv4Header(ttl: number, protocol: number, addresses: number[], bytes: number): number[] {
  const start = [Ipv4.NO_OPTIONS, 0, ...halfWords(Ipv4.BYTES + bytes, 0, Ipv4.DONT_FRAGMENT), ttl, protocol];
  return [...start, ...halfWords(checksumOf(start, addresses)), ...addresses];
}

/** An Ethernet frame with UDP, TCP or ICMP over IPv4 or IPv6, with true lengths and checksums. It is too slow for a hot loop. */
export function buildFrame(fields: FrameFields = {}): Uint8Array {
  const checked = validate(fieldsSchema, fields, "options");
  const { vlan, ttl, protocol, payload } = checked;
  const addresses = addressesOf(checked);
  const isIpv6 = addresses.length > 2 * Ipv4.ADDRESS_BYTES;
  const tag = vlan === undefined ? [] : [EtherType.VLAN, vlan];
  const macs = [...macBytes(checked.destinationMac), ...macBytes(checked.sourceMac)];
  const ethernet = [...macs, ...halfWords(...tag, isIpv6 ? EtherType.IPV6 : EtherType.IPV4)];
  const start = ethernet.length + (isIpv6 ? Ipv6.BYTES : Ipv4.BYTES);
  const transport = TRANSPORTS[protocol];
  const isIcmp = protocol === "icmp";
  const least = start + Math.max(transport.bytes, (isIcmp ? 0 : transport.bytes) + payload.length);
  const most = start + HALF_WORD - (isIpv6 ? 0 : Ipv4.BYTES);
  ensure(least <= most, `payload: its ${payload.length} bytes do not fit one IP packet`, RangeError);
  const frame = new Uint8Array(validate(integer(least, most), checked.length ?? least, "length"));
  const bytes = frame.length - start;
  const number = isIcmp && isIpv6 ? Ipv6.ICMP : transport.number;
  const ip = isIpv6
    ? [Ipv6.VERSION, 0, ...halfWords(0, bytes), number, ttl, ...addresses]
    : ipv4Header(ttl, number, addresses, bytes);
  const headers = [...ethernet, ...ip, ...transportHeader(checked, bytes)];
  frame.set(headers);
  frame.set(payload, headers.length);
  frame.set(halfWords(0), start + transport.checksumAt);
  const pseudoHeader = isIcmp && !isIpv6 ? [] : [...addresses, ...halfWords(number, bytes)];
  const checksum = checksumOf(pseudoHeader, frame.subarray(start));
  // RFC 768: a UDP checksum of 0 would mean that there is none.
  frame.set(halfWords(checksum === 0 && protocol === "udp" ? HALF_WORD : checksum), start + transport.checksumAt);
  return frame;
}
