// Between a link's frame rings and the rings of an AF_XDP socket: Linux's Documentation/networking/af_xdp.rst.
import { Drop, Limit, Transport, VirtioNet, XdpLimit, XdpOption } from "../generated/constants";
import { FrameEntry } from "../generated/FrameEntry";
import { XdpDescriptor } from "../generated/XdpDescriptor";
import { XdpRing } from "../generated/XdpRing";
import { XdpSocket } from "../generated/XdpSocket";
import { Sum } from "../packet/checksum";
import { copy } from "../packet/copy";
import { parse } from "../packet/parse";
import { pseudoHeaderSum } from "../packet/pseudo-header";
import { FrameRing } from "../ring/frame-ring";
import { addDrops, fitsInterface } from "./frames";
import { clearEntry } from "./rings";

function descriptorAt(ring: XdpRing, position: u32, entries: u32): XdpDescriptor {
  return changetype<XdpDescriptor>(ring.entries + (position & (entries - 1)) * XdpDescriptor.BYTES);
}

function fillChunk(socket: XdpSocket, position: u32, offset: u64): void {
  store<u64>(socket.fill.entries + (position & (XdpLimit.RX_ENTRIES - 1)) * sizeof<u64>(), offset);
}

/** Gives Linux every Rx chunk of a new socket. */
export function startXdp(socket: XdpSocket): void {
  for (let index: u32 = 0; index < XdpLimit.RX_ENTRIES; index++) fillChunk(socket, index, index * socket.chunkBytes);
  atomic.store<u32>(socket.fill.producer, XdpLimit.RX_ENTRIES);
}

/**
 * XDP does not say that a checksum is unfinished, but then its field holds just the pseudo-header's sum. Finishing a
 * good checksum that happens to have that value changes nothing.
 */
function requestOpenChecksum(socket: XdpSocket, entry: FrameEntry, length: u32): void {
  const frame = socket.frame;
  frame.reset(FrameRing.bytesOf(entry), length);
  parse(frame, true);
  const kind = frame.transportKind;
  if ((kind !== Transport.TCP && kind !== Transport.UDP) || frame.end !== length || frame.headersEnd === 0) return;
  const open = Sum.fold(pseudoHeaderSum(frame) + Sum.ofNumber(length - frame.transport));
  if (load<u16>(frame.l4 + frame.checksumField) !== <u16>open) return;
  entry.offloadFlags = VirtioNet.NEEDS_CSUM;
  entry.checksumStart = frame.transport;
  entry.checksumOffset = frame.checksumField;
}

/** Linux publishes whole frames only. */
function frameBytesAt(socket: XdpSocket, start: u32): u32 {
  let length: u32 = 0;
  let descriptor: XdpDescriptor;
  let at = start;
  do {
    descriptor = descriptorAt(socket.rx, at++, XdpLimit.RX_ENTRIES);
    length += descriptor.length;
  } while (descriptor.options & XdpOption.CONTINUES);
  return length;
}

/** Returns how many frames it took. */
export function receiveXdp(socket: XdpSocket, ring: FrameRing): u32 {
  const end = atomic.load<u32>(socket.rx.producer);
  let at = load<u32>(socket.rx.consumer);
  let count: u32 = 0;
  for (; at !== end && count < Limit.BURST; count++) {
    const length = inline.always(frameBytesAt(socket, at));
    const entry = ring.reserve(length);
    if (!entry.exists) break;
    inline.always(clearEntry(entry));
    let descriptor: XdpDescriptor;
    let target = FrameRing.bytesOf(entry);
    do {
      descriptor = descriptorAt(socket.rx, at, XdpLimit.RX_ENTRIES);
      copy(target, socket.umem + <usize>descriptor.offset, descriptor.length);
      target += descriptor.length;
      // Every chunk goes back as it is read, so the fill ring stays one lap ahead.
      fillChunk(socket, at++, descriptor.offset & ~(<u64>socket.chunkBytes - 1));
    } while (descriptor.options & XdpOption.CONTINUES);
    if (socket.findsOpenChecksums) requestOpenChecksum(socket, entry, length);
    ring.commit(length);
  }
  if (count === 0) return 0;
  atomic.store<u32>(socket.rx.consumer, at);
  atomic.store<u32>(socket.fill.producer, at + XdpLimit.RX_ENTRIES);
  ring.publish();
  return count;
}

/** Fills Tx chunks, and returns how many frames left the ring. */
export function sendXdp(socket: XdpSocket, ring: FrameRing): u32 {
  const chunkBytes = socket.chunkBytes;
  const completed = atomic.load<u32>(socket.completion.producer);
  let at = load<u32>(socket.tx.producer);
  let count: u32 = 0;
  if (load<u32>(socket.completion.consumer) !== completed) atomic.store<u32>(socket.completion.consumer, completed);
  if (at === completed) socket.nextChunk = 0;
  for (let entry = ring.peek(); entry.exists; entry = ring.peek()) {
    const length = entry.length;
    const data = FrameRing.bytesOf(entry);
    if ((XdpLimit.TX_ENTRIES - (at - completed)) * chunkBytes < length) break;
    const fits = fitsInterface(data, length, socket.maxFrame);
    if (!fits) addDrops(socket.drops, Drop.OVERSIZE, 1);
    for (let done: u32 = 0; fits && done < length; done += chunkBytes) {
      const descriptor = descriptorAt(socket.tx, at++, XdpLimit.TX_ENTRIES);
      const offset = (XdpLimit.RX_ENTRIES + (socket.nextChunk++ & (XdpLimit.TX_ENTRIES - 1))) * chunkBytes;
      const bytes = min(length - done, chunkBytes);
      copy(socket.umem + offset, data + done, bytes);
      descriptor.offset = offset;
      descriptor.length = bytes;
      descriptor.options = done + bytes < length ? XdpOption.CONTINUES : 0;
    }
    ring.skip();
    count++;
  }
  if (count === 0) return 0;
  atomic.store<u32>(socket.tx.producer, at);
  ring.release();
  return count;
}
