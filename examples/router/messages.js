// The messages that a router reads and sends by itself: ARP (RFC 826), neighbour discovery (RFC 4861) and ping.
// They are rare, so this file uses text and allocates freely.
import { buildFrame, ipBytes, macBytes, RxFlag, readIp, readMac } from "splitq";

const Ethernet = { SOURCE: 6, TYPE: 12, BYTES: 14, BROADCAST: "ff:ff:ff:ff:ff:ff" };
/** The EtherType, then the types and lengths of Ethernet's and IPv4's addresses. */
const ARP_START = [0x08, 0x06, 0, 1, 0x08, 0x00, 6, 4];
const Arp = { OPERATION: 20, SENDER_MAC: 22, SENDER: 28, TARGET: 38, BYTES: 42, REQUEST: 1, REPLY: 2 };
const Discovery = { SOLICIT: 135, ADVERTISE: 136, TARGET: 8, BYTES: 24, SOURCE_MAC: 1, TARGET_MAC: 2, HOP_LIMIT: 255 };
const ROUTER_SOLICITED_OVERRIDE = 0xe0;
const Ipv4 = { LENGTH: 2, SOURCE: 12, DESTINATION: 16, ECHO: 8, ECHO_REPLY: 0 };
const Ipv6 = { LENGTH: 4, HOP_LIMIT: 7, SOURCE: 8, DESTINATION: 24, BYTES: 40, ECHO: 128, ECHO_REPLY: 129 };

function arp(operation, own, other) {
  const addresses = [own, other].flatMap(({ mac, address }) => [...macBytes(mac), ...ipBytes(address)]);
  return Uint8Array.of(...macBytes(other.mac), ...macBytes(own.mac), ...ARP_START, 0, operation, ...addresses);
}

function icmp(own, other, payload, ttl) {
  const macs = { sourceMac: own.mac, destinationMac: other.mac };
  return buildFrame({ ...macs, source: own.address, destination: other.address, protocol: "icmp", payload, ttl });
}

function discovery(type, flags, target, option, own, other) {
  const message = Uint8Array.of(type, 0, 0, 0, flags, 0, 0, 0, ...ipBytes(target), option, 1, ...macBytes(own.mac));
  return icmp(own, other, message, Discovery.HOP_LIMIT);
}

/** The frame with which `own`, a `{ mac, address }`, asks who has `address`. */
export function question(own, address) {
  if (!address.includes(":")) return arp(Arp.REQUEST, own, { mac: Ethernet.BROADCAST, address });
  // RFC 4291, 2.7.1: a host listens to the group that has its address's last three bytes.
  const [a, b, c] = Array.from(ipBytes(address).subarray(-3), (byte) => byte.toString(16).padStart(2, "0"));
  const group = { mac: `33:33:ff:${a}:${b}:${c}`, address: `ff02::1:ff${a}:${b}${c}` };
  return discovery(Discovery.SOLICIT, 0, address, Discovery.SOURCE_MAC, own, group);
}

function readArp(view, frame, length) {
  if (length < Arp.BYTES || ARP_START.some((byte, at) => view.getUint8(frame + Ethernet.TYPE + at) !== byte)) return;
  const neighbour = { mac: readMac(view, frame + Arp.SENDER_MAC), address: readIp(view, frame + Arp.SENDER, 4) };
  if (view.getUint16(frame + Arp.OPERATION) !== Arp.REQUEST) return { neighbour };
  return { neighbour, target: readIp(view, frame + Arp.TARGET, 4), answer: (own) => arp(Arp.REPLY, own, neighbour) };
}

/**
 * Reads a packet as `{ neighbour, target, answer }`: the host that it tells of, the address that it asks for, and a
 * function that makes the reply of that address's owner. Any of them may be missing, and other packets give nothing.
 */
export function readMessage(burst, index) {
  const { view } = burst;
  const [frame, ip, start] = [burst.offset(index), burst.l3Offset(index), burst.l4Offset(index)];
  if (ip === 0) return readArp(view, frame, burst.byteLength(index));
  if (!(burst.flags(index) & RxFlag.ICMP) || ip !== frame + Ethernet.BYTES) return;
  const [version, Ip] = burst.flags(index) & RxFlag.IPV6 ? [6, Ipv6] : [4, Ipv4];
  const end = ip + view.getUint16(ip + Ip.LENGTH) + (version === 6 ? Ipv6.BYTES : 0);
  const message = burst.bytes(index).slice(start - frame, end - frame);
  const sender = { mac: readMac(view, frame + Ethernet.SOURCE), address: readIp(view, ip + Ip.SOURCE, version) };
  if (message[0] === Ip.ECHO) {
    message[0] = Ip.ECHO_REPLY;
    return { target: readIp(view, ip + Ip.DESTINATION, version), answer: (own) => icmp(own, sender, message) };
  }
  // Only a message that no router has passed on still has this hop limit.
  if (version === 4 || message.length < Discovery.BYTES) return;
  if (view.getUint8(ip + Ipv6.HOP_LIMIT) !== Discovery.HOP_LIMIT) return;
  const target = readIp(view, start + Discovery.TARGET, 6);
  if (message[0] === Discovery.ADVERTISE) return { neighbour: { mac: sender.mac, address: target } };
  if (message[0] !== Discovery.SOLICIT) return;
  const answer = (own) =>
    discovery(Discovery.ADVERTISE, ROUTER_SOLICITED_OVERRIDE, target, Discovery.TARGET_MAC, own, sender);
  return { neighbour: sender, target, answer };
}
