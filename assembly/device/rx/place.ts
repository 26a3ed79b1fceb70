// The place stage: copies each frame into a buffer of its Rx queue, sums it on the way, and writes its descriptor back.
// The loop calls nothing, so its values stay in registers. A frame that it cannot take goes to rx/scatter.ts.
import { BufferQueue } from "../../generated/BufferQueue";
import { Checksums, Journal, Limit, Ptype, RxFeature, Transport } from "../../generated/constants";
import { RxBuffer } from "../../generated/RxBuffer";
import { RxQueue } from "../../generated/RxQueue";
import { SingleRxBuffer } from "../../generated/SingleRxBuffer";
import { Frame } from "../../packet/frame";
import { Ethernet } from "../../packet/headers";
import { Transfer } from "../../packet/transfer";
import { Worker } from "../worker";
import { closeRuns, openBufferRun, openCompletionRun, openRx, RX_STRIDE, readTail, roomForCompletions } from "./queue";
import { RARE_STATUS, Variant, WriteBack } from "./write-back";

/** The features that the loop looks at for each frame. */
const PER_FRAME: u32 = ~(RxFeature.MAY_OVERRUN | RxFeature.READY_IN_ORDER);
/** The variants of the loop. Each has the code for these alone. */
const BARE: u32 = 0;
const SUMMING: u32 = Variant.OPEN_CHECKSUMS;
const ALL: u32 = Variant.OPEN_CHECKSUMS | Variant.RARITIES | RxFeature.TIMESTAMP | RxFeature.TUNNELS;
const SINGLE: u32 = ALL | RxFeature.SINGLE;
const SPLIT: u32 = ALL | RxFeature.HEADER_SPLIT | RxFeature.RAW_CHECKSUM | RxFeature.COALESCE;

class Place {
  /** Whether the frame is to be merged, or described as a tunnel. */
  @inline static needsMore(features: u32, frame: Frame): bool {
    if (!(features & (RxFeature.COALESCE | RxFeature.TUNNELS))) return false;
    if (features & RxFeature.COALESCE && (frame.ptype & Ptype.TRANSPORT_MASK) === Transport.TCP) return true;
    return (features & RxFeature.TUNNELS) !== 0 && frame.mayBeTunnel;
  }

  @inline static headerBytes(features: u32, frame: Frame): u32 {
    return features & RxFeature.HEADER_SPLIT ? frame.headersEnd : 0;
  }

  @inline static buffersFor(queue: RxQueue, payloadBytes: u32): BufferQueue {
    return payloadBytes <= queue.smallBytes ? queue.small : queue.large;
  }

  @inline static payloadOf(posted: RxBuffer, features: u32): u64 {
    return features & RxFeature.SINGLE ? changetype<SingleRxBuffer>(posted).payload : posted.payload;
  }

  /** Takes frames for one queue and one of its buffer queues, while both have slots. Returns the frame at which it stopped. */
  @inline static run(queue: RxQueue, first: Frame, limit: Frame, variant: u32): Frame {
    const features = (queue.features | Variant.RARITIES) & variant;
    const buffers = Place.buffersFor(queue, first.length - Place.headerBytes(features, first));
    const isSecond = buffers !== queue.large;
    const shortest: u32 = isSecond ? 0 : queue.smallBytes + <u32>(queue.smallBytes !== 0);
    const spread = (isSecond ? min(queue.smallBytes, queue.wholeBytes) : queue.wholeBytes) - shortest;
    if (<i32>spread < 0) return first;
    const base = queue.buffers.iova;
    const starts = queue.buffers.frameStarts;
    const host = queue.buffers.host;
    const isLogged = queue.buffers.dirty !== 0;
    if (isLogged && !(variant & Variant.RARITIES)) return first;
    const secondBit = WriteBack.lengths(0, 0, isSecond);
    const laterReady = queue.laterReady | secondBit;
    let ready = queue.nextReady | secondBit;
    let posted = buffers.ring.slot;
    const toSlot = queue.ring.slot - posted;
    const room = <u32>min(buffers.ring.runEnd - posted, queue.ring.runEnd - queue.ring.slot) / RX_STRIDE;
    const end = first.skip(min(room, first.distanceTo(limit)));
    let bytes: u32 = 0;
    let frame = first;
    for (; frame !== end; frame = frame.next) {
      if (frame.queue !== queue.address) break;
      const data = frame.data;
      const length = frame.length;
      assert((variant & Variant.OPEN_CHECKSUMS) !== 0 || !frame.hasOpenChecksums);
      if (!(variant & Variant.RARITIES)) {
        if (load<u8>(data) & Ethernet.GROUP_BIT) break;
        if (frame.status & RARE_STATUS) break;
      }
      if (Place.needsMore(features, frame)) break;
      const headerBytes = Place.headerBytes(features, frame);
      const payloadBytes = length - headerBytes;
      // Range checks by wrap: what lies below the range gives a difference beyond it.
      if (payloadBytes - shortest > spread) break;
      const offset = Place.payloadOf(changetype<RxBuffer>(posted), features) - base;
      if (offset >= starts) break;

      let headers = host + <usize>offset;
      let total: u64;
      if (headerBytes === 0) {
        if (variant & Variant.RARITIES && isLogged) queue.buffers.claim(<u32>offset, length);
        total = Transfer.whole(headers, data, length);
      } else {
        const headerOffset = changetype<RxBuffer>(posted).header - queue.headers.iova;
        if (headerOffset >= queue.headers.frameStarts) break;
        if (headerBytes > queue.headerBufferBytes) break;
        if (length > queue.maxFrame) break;
        if (isLogged && payloadBytes > 0) queue.buffers.claim(<u32>offset, payloadBytes);
        headers = queue.headers.claim(<u32>headerOffset, headerBytes);
        total = Transfer.split(headers, host + <usize>offset, data, headerBytes, length);
      }
      const open = variant & Variant.OPEN_CHECKSUMS ? frame.flags & Checksums.ALL : 0;
      if (open) total = Transfer.fillChecksums(headers, frame, total);
      if (!(open & Checksums.TRANSPORT)) WriteBack.judge(frame, total);
      const lengths = WriteBack.lengths(payloadBytes, headerBytes, false);
      WriteBack.last(queue, features, posted + toSlot, ready, frame, lengths, changetype<RxBuffer>(posted).id, total);
      ready = laterReady;
      posted += RX_STRIDE;
      bytes += length;
    }
    if (frame === first) return first;
    buffers.ring.slot = posted;
    queue.ring.slot = posted + toSlot;
    queue.nextReady = queue.laterReady;
    queue.traffic.add(first.distanceTo(frame), bytes);
    return frame;
  }
}

function placeBare(queue: RxQueue, first: Frame, end: Frame): Frame {
  return Place.run(queue, first, end, BARE);
}

function placeSumming(queue: RxQueue, first: Frame, end: Frame): Frame {
  return Place.run(queue, first, end, SUMMING);
}

function placeSplit(queue: RxQueue, first: Frame, end: Frame): Frame {
  return Place.run(queue, first, end, SPLIT);
}

function placeSingle(queue: RxQueue, first: Frame, end: Frame): Frame {
  return Place.run(queue, first, end, SINGLE);
}

/** Tries the leanest variant that the queue's features allow. */
function placeRun(worker: Worker, queue: RxQueue, first: Frame, end: Frame): Frame {
  const features = queue.features & PER_FRAME;
  if (features & RxFeature.SINGLE) return placeSingle(queue, first, end);
  if (features === 0) {
    const mayBeOpen = (worker.burst.flags & Checksums.ALL) !== 0;
    const reached = mayBeOpen ? placeSumming(queue, first, end) : placeBare(queue, first, end);
    if (reached !== first) return reached;
  }
  return placeSplit(queue, first, end);
}

function openRunWithinRoom(queue: RxQueue): void {
  closeRuns(queue);
  readTail(queue.large);
  readTail(queue.small);
  openCompletionRun(queue, roomForCompletions(queue));
}

/** Opens the runs that the frame needs, and moves the cursors to its buffers. False if the loop could not take it. */
function prepare(worker: Worker, queue: RxQueue, frame: Frame): bool {
  const features = queue.features;
  if (features & (RxFeature.FAULTS | RxFeature.CHECKED) || queue.label.halted) return false;
  if (frame.length > queue.wholeBytes || Place.needsMore(features, frame)) return false;
  inline.always(openRx(worker, queue));
  if (!queue.ring.hasSlot) {
    if (features & RxFeature.MAY_OVERRUN) openRunWithinRoom(queue);
    else inline.always(openCompletionRun(queue, u32.MAX_VALUE));
  }
  const headerBytes = Place.headerBytes(features, frame);
  const buffers = Place.buffersFor(queue, frame.length - headerBytes);
  if (!buffers.ring.hasSlot) openBufferRun(buffers);
  if (!buffers.ring.hasSlot) return false;
  const posted = changetype<RxBuffer>(buffers.ring.slot);
  if (headerBytes > 0) queue.headers.aim(posted.header);
  queue.buffers.aim(Place.payloadOf(posted, features));
  return true;
}

/** Places a run of frames for a queue that this worker owns. Returns the frame at which it stopped, which may be the first. */
export function place(worker: Worker, queue: RxQueue, first: Frame, end: Frame): Frame {
  // Room for each frame's two buffers, and for a run of descriptors.
  if (worker.journal.count + 2 * Limit.BURST + 1 > Journal.ENTRIES) worker.journal.flush();
  // Where queues take turns, the runs are mostly open already.
  const reached = queue.ring.hasSlot ? inline.always(placeRun(worker, queue, first, end)) : first;
  return reached === first && prepare(worker, queue, first)
    ? inline.always(placeRun(worker, queue, first, end))
    : reached;
}
