// ARP for IPv4 over Ethernet (RFC 826).
import { Station } from "../generated/Station";
import { Frame } from "../packet/frame";
import { Ethernet, EtherType, loadBig16, storeBig16 } from "../packet/headers";
import { loadMac, storeMac, turnAround } from "./ethernet";
import { answersFor, hear } from "./station";

namespace Arp {
  /** The first six bytes, as loaded: hardware type 1, protocol 0x0800, and addresses of 6 and 4 bytes. */
  export const ETHERNET_AND_IPV4: u64 = 0x0406_0008_0100;
  export const OPERATION: u32 = 6;
  export const SENDER_MAC: u32 = 8;
  export const SENDER: u32 = 14;
  export const TARGET_MAC: u32 = 18;
  export const TARGET: u32 = 24;
  export const BYTES: u32 = 28;
  export const REQUEST: u32 = 1;
  export const REPLY: u32 = 2;
}

function write(arp: usize, operation: u32, senderMac: u64, sender: u32, targetMac: u64, target: u32): void {
  store<u64>(arp, Arp.ETHERNET_AND_IPV4);
  storeBig16(arp + Arp.OPERATION, operation);
  storeMac(arp + Arp.SENDER_MAC, senderMac);
  store<u32>(arp, sender, Arp.SENDER);
  storeMac(arp + Arp.TARGET_MAC, targetMac);
  store<u32>(arp, target, Arp.TARGET);
}

/** Turns a request into its reply. Returns the reply's length, or 0 if there is none. */
export function answerArp(station: Station, frame: Frame): u32 {
  const arp = frame.data + frame.network;
  if (frame.network + Arp.BYTES > frame.length) return 0;
  if ((load<u64>(arp) & Ethernet.ADDRESS_MASK) !== Arp.ETHERNET_AND_IPV4) return 0;
  const askerMac = loadMac(arp + Arp.SENDER_MAC);
  const asker = load<u32>(arp, Arp.SENDER);
  const wanted = load<u32>(arp, Arp.TARGET);
  hear(station, arp + Arp.SENDER, false, askerMac);
  if (loadBig16(arp + Arp.OPERATION) !== Arp.REQUEST) return 0;
  // A probe or an announcement is about the asker's own address, and an answer would take it away (RFC 5227, section 2).
  if (asker === 0 || asker === wanted || !answersFor(station, arp + Arp.TARGET, false)) return 0;
  turnAround(frame.data, station.mac);
  write(arp, Arp.REPLY, station.mac, wanted, askerMac, asker);
  return frame.network + Arp.BYTES;
}

/** Writes all of a request for the gateway but its source address and tags. Returns its length. */
export function writeArpRequest(station: Station, data: usize, network: u32): u32 {
  storeMac(data, Ethernet.ADDRESS_MASK);
  storeBig16(data + network - sizeof<u16>(), EtherType.ARP);
  write(data + network, Arp.REQUEST, station.mac, load<u32>(station.own.first), 0, load<u32>(station.gateway.first));
  return network + Arp.BYTES;
}
