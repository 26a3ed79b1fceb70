// A TAP can finish checksums and segment by itself, and usually never has to. Such a wire gets the request with the
// packet, in a virtio_net_hdr (virtio 1.2, section 5.1.6.2).
import { Checksums, Transport, Tunnel, VirtioNet, WireOffload } from "../../generated/constants";
import { FrameEntry } from "../../generated/FrameEntry";
import { LinkFrame } from "../../generated/LinkFrame";
import { Segmenter } from "../../generated/Segmenter";
import { Sum } from "../../packet/checksum";
import { copy } from "../../packet/copy";
import { Fragments } from "../../packet/fragments";
import { Frame } from "../../packet/frame";
import { Ipv4, Ipv6, storeBig16, Tcp, Udp } from "../../packet/headers";
import { insertIpChecksum } from "../../packet/insert-checksums";
import { parse } from "../../packet/parse";
import { pseudoHeaderSum } from "../../packet/pseudo-header";
import { Link } from "../../wires/link";

/** Leaves the L4 checksum open in the copy at `target`. The kernel sums from the L4 header to the frame's end. */
function requestChecksum(entry: FrameEntry, target: usize, frame: Frame): void {
  entry.offloadFlags = VirtioNet.NEEDS_CSUM;
  entry.headerBytes = frame.headersEnd;
  entry.checksumStart = frame.transport;
  entry.checksumOffset = frame.checksumField;
  const pseudo = pseudoHeaderSum(frame) + Sum.ofNumber(frame.length - frame.transport);
  store<u16>(target + frame.transport + frame.checksumField, Sum.fold(pseudo));
}

/** Copies a common frame whose L4 checksum is open. */
export function passChecksum(departure: LinkFrame, frame: Frame): void {
  copy(departure.data, frame.data, frame.length);
  if (frame.flags & Checksums.IP && !frame.isIpv6)
    store<u16>(departure.data + frame.network, frame.ipChecksum, Ipv4.CHECKSUM);
  requestChecksum(departure.entry, departure.data, frame);
}

/** Whether the link's wire would cut the planned packet just as the card does. */
export function takesWhole(link: Link, plan: Segmenter, length: u32): bool {
  if (!(link.offloads & (plan.isTcp ? WireOffload.TSO : WireOffload.USO))) return false;
  if (plan.count === 1 || length > Ipv4.MAX_LENGTH || (!plan.isTcp && plan.count > link.maxSegments)) return false;
  return plan.layers.tunnel === Tunnel.NONE && plan.payloadStart === plan.headerBytes;
}

/** Copies a packet that `takesWhole` allows, with the headers that the plan was made from. `frame` is overwritten. */
export function passSegmentation(departure: LinkFrame, plan: Segmenter, source: Fragments, frame: Frame): void {
  const entry = departure.entry;
  copy(departure.data, plan.header, plan.headerBytes);
  source.seek(plan.headerBytes);
  source.readAcross(departure.data + plan.headerBytes, plan.payloadBytes);
  frame.reset(departure.data, departure.length);
  parse(frame, false);
  entry.mss = plan.mss;
  if (frame.isIpv6) storeBig16(frame.ip + Ipv6.LENGTH, frame.length - frame.network - Ipv6.BYTES);
  else storeBig16(frame.ip + Ipv4.LENGTH, frame.length - frame.network);
  if (frame.transportKind === Transport.UDP) {
    storeBig16(frame.l4 + Udp.LENGTH, frame.length - frame.transport);
    entry.gsoType = VirtioNet.GSO_UDP_L4;
  } else {
    const ecn = load<u8>(frame.l4, Tcp.FLAGS) & Tcp.CWR ? VirtioNet.GSO_ECN : 0;
    entry.gsoType = (frame.isIpv6 ? VirtioNet.GSO_TCPV6 : VirtioNet.GSO_TCPV4) | ecn;
  }
  insertIpChecksum(frame);
  requestChecksum(entry, frame.data, frame);
}
