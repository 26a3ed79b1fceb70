// A base descriptor asks for checksums by describing the headers. The driver sums a packet that it cannot describe.
import { BaseCommand, Checksums, Limit, Offload, Transport, Tunnel, TxField } from "../generated/constants";
import { Layers } from "../generated/Layers";
import { Sender } from "../generated/Sender";
import { Frame } from "../packet/frame";
import { loadBig16, Sctp, Udp } from "../packet/headers";
import { insertChecksums } from "../packet/insert-checksums";
import { innermost, parseLayers } from "../packet/tunnel";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

/** Up to here every length fits its field, and a tunnel header that followed would still lie in the parsed bytes. */
const MAX_TRANSPORT_OFFSET: u32 = 224;
export const INDESCRIBABLE: u64 = u64.MAX_VALUE;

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

/** The bits of a base descriptor that ask for a packet's checksums. `hiddenBytes` of its IP header are not in `layers`. */
export function describeHeaders(layers: Layers, hiddenBytes: u32): u64 {
  const frame = innermost(layers);
  if (frame.transport === 0) return 0;
  let command = frame.isIpv6 ? BaseCommand.IIPT_IPV6 : BaseCommand.IIPT_IPV4_CSUM;
  let transportBytes: u32 = 0;
  const headersEnd = frame.headersEnd;
  if (frame.transportKind === Transport.SCTP) {
    command |= BaseCommand.L4T_EOFT_SCTP;
    transportBytes = Sctp.BYTES;
  } else if (headersEnd > 0) {
    command |= frame.transportKind === Transport.TCP ? BaseCommand.L4T_EOFT_TCP : BaseCommand.L4T_EOFT_UDP;
    transportBytes = headersEnd - frame.transport;
  }
  const offsets =
    (layers.outer.network / 2) |
    (((frame.transport - frame.network + hiddenBytes) / 4) << TxField.TX_DESC_LEN_IPLEN_S) |
    ((transportBytes / 4) << TxField.TX_DESC_LEN_L4_LEN_S);
  return <u64>(command << TxField.TXD_QW1_CMD_S) | ((<u64>offsets) << TxField.TXD_QW1_OFFSET_S);
}

/** The same for a packet in one buffer; INDESCRIBABLE if it needs a tunnel's context, or summing in software. */
export function describeInPlace(lcore: Lcore, sender: Sender, packet: Packet): u64 {
  const layers = lcore.segmenter.layers;
  parseLayers(layers, packet.data, min(packet.length, Limit.HEADER), sender.tunnels, false);
  const fits = layers.tunnel === Tunnel.NONE && baseCanDescribe(layers, packet.length);
  return fits ? describeHeaders(layers, 0) : INDESCRIBABLE;
}

/** The packet is in one buffer. */
export function sumInSoftware(lcore: Lcore, sender: Sender, packet: Packet): void {
  const layers = lcore.segmenter.layers;
  parseLayers(layers, packet.data, packet.length, sender.tunnels, true);
  insertChecksums(layers, Checksums.ALL);
  packet.offloads &= ~Offload.CHECKSUM;
}
