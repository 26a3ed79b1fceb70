// A base descriptor asks for checksums by describing the headers. The driver sums a packet that it cannot describe.
import { Checksums, Offload, Transport, Tunnel } from "../generated/constants";
import { Layers } from "../generated/Layers";
import { Sender } from "../generated/Sender";
import { Frame } from "../packet/frame";
import { loadBig16, Udp } from "../packet/headers";
import { insertChecksums } from "../packet/insert-checksums";
import { innermost, parseLayers } from "../packet/tunnel";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

/** Up to here every length fits its field, and a tunnel header that followed would still lie in the parsed bytes. */
const MAX_TRANSPORT_OFFSET: u32 = 224;

/** The headers were parsed without their length fields, by which the device might find no tunnel. */
function tunnelFillsPacket(outer: Frame, length: u32): bool {
  if (outer.statedEnd !== length) return false;
  return outer.transportKind !== Transport.UDP || outer.transport + loadBig16(outer.l4 + Udp.LENGTH) === length;
}

export function baseCanDescribe(layers: Layers, length: u32): bool {
  if (!layers.outer.isIp) return true;
  const frame = innermost(layers);
  if (frame.transport === 0 || frame.l4 - layers.outer.data > MAX_TRANSPORT_OFFSET) return false;
  const hasHeader = frame.transportKind === Transport.SCTP || frame.headersEnd > 0;
  if (layers.tunnel === Tunnel.NONE) return hasHeader || !frame.hasPorts;
  return hasHeader && tunnelFillsPacket(layers.outer, length);
}

/** The packet is in one buffer. */
export function sumInSoftware(lcore: Lcore, sender: Sender, packet: Packet): void {
  const layers = lcore.segmenter.layers;
  parseLayers(layers, packet.data, packet.length, sender.tunnels, true);
  insertChecksums(layers, Checksums.ALL);
  packet.offloads &= ~Offload.CHECKSUM;
}
