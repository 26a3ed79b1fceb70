// A TAP can finish checksums and segment by itself, and usually never has to. Such a wire gets the request with the packet.
import { Checksums, Drop, Limit, Transport, Tunnel, VirtioNet, WireOffload } from "../../generated/constants";
import { FrameEntry } from "../../generated/FrameEntry";
import { TxQueue } from "../../generated/TxQueue";
import { Sum } from "../../packet/checksum";
import { Frame } from "../../packet/frame";
import { Ipv4, Ipv6, storeBig16, Tcp, Udp } from "../../packet/headers";
import { checksumField, insertIpChecksum } from "../../packet/insert-checksums";
import { pseudoHeaderSum } from "../../packet/pseudo-header";
import { parseLayers } from "../../packet/tunnel";
import { FrameRing } from "../../ring/frame-ring";
import { findRoute } from "../switch/route";
import { Worker } from "../worker";
import { clearRequest, commitToWire } from "./egress";

function requestSegmentation(entry: FrameEntry, frame: Frame, mss: u32): void {
  entry.mss = mss;
  if (frame.isIpv6) storeBig16(frame.ip + Ipv6.LENGTH, frame.end - frame.network - Ipv6.BYTES);
  else storeBig16(frame.ip + Ipv4.LENGTH, frame.end - frame.network);
  if (frame.transportKind === Transport.UDP) {
    storeBig16(frame.l4 + Udp.LENGTH, frame.end - frame.transport);
    entry.gsoType = VirtioNet.GSO_UDP_L4;
  } else {
    const ecn = load<u8>(frame.l4, Tcp.FLAGS) & Tcp.CWR ? VirtioNet.GSO_ECN : 0;
    entry.gsoType = (frame.isIpv6 ? VirtioNet.GSO_TCPV6 : VirtioNet.GSO_TCPV4) | ecn;
  }
}

/** Sends the worker's job as it is, if it goes to the wire alone and the wire can do what it asks. */
export function passToWire(worker: Worker, queue: TxQueue): bool {
  const job = worker.job;
  const length = job.fragments.bytes;
  const offloads = worker.card.wireOffloads;
  if (!(offloads & WireOffload.CHECKSUM) || length < Limit.MIN_FRAME || length > Ipv4.MAX_LENGTH) return false;
  if (job.isSegmented ? worker.segmenter.count === 1 : !(job.checksums & Checksums.TRANSPORT)) return false;
  const entry = worker.egress.reserve(length);
  if (!entry.exists) return false;
  job.fragments.gather(FrameRing.bytesOf(entry), length);
  parseLayers(worker.layers, FrameRing.bytesOf(entry), length, job.tunnels, !job.isSegmented);
  const frame = worker.layers.outer;
  const headerBytes = frame.headersEnd;
  // The kernel sums to the end of the frame, so nothing may follow the datagram.
  if (headerBytes === 0 || frame.end !== length || worker.layers.tunnel !== Tunnel.NONE) return false;
  const needed = frame.transportKind === Transport.TCP ? WireOffload.TSO : WireOffload.USO;
  if (job.isSegmented && (!(offloads & needed) || headerBytes !== worker.segmenter.headerBytes)) return false;
  const route = worker.route;
  findRoute(worker.card, queue.vport, frame, route);
  if (route.drop !== Drop.NONE || !route.toWire || v128.any_true(v128.load(route.vports))) return false;
  if (route.isObserved) return false;

  clearRequest(entry);
  entry.offloadFlags = VirtioNet.NEEDS_CSUM;
  entry.headerBytes = headerBytes;
  entry.checksumStart = frame.transport;
  entry.checksumOffset = checksumField(frame);
  if (job.isSegmented) requestSegmentation(entry, frame, job.mss);
  if (job.isSegmented || job.checksums & Checksums.IP) insertIpChecksum(frame);
  store<u16>(
    frame.l4 + entry.checksumOffset,
    Sum.fold(pseudoHeaderSum(frame) + Sum.ofNumber(length - frame.transport)),
  );
  commitToWire(worker, queue, entry, length);
  const frames = job.isSegmented ? worker.segmenter.count : 1;
  queue.traffic.add(frames, length + (frames - 1) * headerBytes);
  queue.traffic.addCast(frame.cast, frames);
  return true;
}
