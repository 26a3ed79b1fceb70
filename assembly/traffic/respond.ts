// What a host must say for a router to send it anything.
import { appendPacket, PacketBurst } from "../driver/burst";
import { Lcore } from "../driver/lcore";
import { Packet } from "../driver/packet";
import { Idpf, Ptype, Transport } from "../generated/constants";
import { Station } from "../generated/Station";
import { Ethernet } from "../packet/headers";
import { parse } from "../packet/parse";
import { answerArp, writeArpRequest } from "./arp";
import { isStationMac, loadMac, storeMac } from "./ethernet";
import { answerIcmp, writeSolicitation } from "./icmp";

/** Returns the length of the reply that the packet has become, or 0. */
function answer(station: Station, packet: Packet): u32 {
  const frame = station.frame;
  frame.reset(packet.data, packet.length);
  parse(frame, true);
  const isArp = frame.ptype === Ptype.ARP;
  if (!isArp && frame.transportKind !== Transport.ICMP) return 0;
  if (!isStationMac(loadMac(frame.data + Ethernet.SOURCE))) return 0;
  return isArp ? answerArp(station, frame) : answerIcmp(station, frame);
}

/** Turns each request into its reply, and frees all other packets. Returns how many it freed. */
export function answerRequests(lcore: Lcore, station: Station, burst: PacketBurst): u32 {
  const count = burst.count;
  const end = burst.end;
  let kept = burst.at(0);
  for (let packet = kept; packet !== end; packet = packet.next) {
    const length = packet.flatten(lcore) ? answer(station, packet) : 0;
    if (length === 0) {
      lcore.release(packet.handle);
      continue;
    }
    packet.length = length;
    packet.forgetHeaders();
    if (kept !== packet) kept.copyFrom(packet);
    kept = kept.next;
  }
  burst.count = burst.indexOf(kept);
  return count - burst.count;
}

/** Appends a request for the gateway's MAC address to a burst with room, if the pool has a buffer. `tags` is as loaded. */
export function askForGateway(lcore: Lcore, station: Station, burst: PacketBurst, tags: u64, tagBytes: u32): void {
  const data = appendPacket(lcore, burst, Idpf.HDR_BUF_SIZE);
  if (data === 0) return;
  const network = Ethernet.BYTES + tagBytes;
  storeMac(data + Ethernet.SOURCE, station.mac);
  store<u64>(data, tags, Ethernet.TYPE);
  const isIpv6 = station.gateway.isIpv6;
  const length = isIpv6 ? writeSolicitation(station, data, network) : writeArpRequest(station, data, network);
  burst.at(burst.count - 1).length = length;
}
