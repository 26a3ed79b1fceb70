// The place stage: copies each frame into a buffer of its Rx queue, sums it on the way, and writes its descriptor back.
// The loop calls nothing, so its values stay in registers. A frame that it cannot take goes to rx/scatter.ts.
import { BufferQueue } from "../../generated/BufferQueue";
import { Journal, Limit, Ptype, RxFeature, Transport } from "../../generated/constants";
import { RxBuffer } from "../../generated/RxBuffer";
import { RxQueue } from "../../generated/RxQueue";
import { SingleRxBuffer } from "../../generated/SingleRxBuffer";
import { Frame } from "../../packet/frame";
import { Transfer } from "../../packet/transfer";
import { Worker } from "../worker";
import { closeRuns, openBufferRun, openCompletionRun, openRx, RX_STRIDE, readTail, roomForCompletions } from "./queue";
import { WriteBack } from "./write-back";

/** The features that the loop looks at for each frame. */
const PER_FRAME: u32 = ~(RxFeature.MAY_OVERRUN | RxFeature.READY_IN_ORDER);
/** In place of a header length: the frame needs a step of its own. */
const UNFIT: u32 = u32.MAX_VALUE;

class Place {
  /** How many bytes go to the header buffer, or UNFIT. */
  @inline static headerBytes(queue: RxQueue, features: u32, frame: Frame): u32 {
    if (frame.length > queue.wholeBytes) return UNFIT;
    if (features & (RxFeature.COALESCE | RxFeature.TUNNELS)) {
      if (features & RxFeature.COALESCE && (frame.ptype & Ptype.TRANSPORT_MASK) === Transport.TCP) return UNFIT;
      if (features & RxFeature.TUNNELS && frame.mayBeTunnel) return UNFIT;
    }
    if (!(features & RxFeature.HEADER_SPLIT)) return 0;
    const headerBytes = frame.headersEnd;
    return headerBytes > queue.headerBufferBytes ? UNFIT : headerBytes;
  }

  @inline static buffersFor(queue: RxQueue, payloadBytes: u32): BufferQueue {
    return payloadBytes <= queue.smallBytes ? queue.small : queue.large;
  }

  @inline static payloadOf(posted: RxBuffer, features: u32): u64 {
    return features & RxFeature.SINGLE ? changetype<SingleRxBuffer>(posted).payload : posted.payload;
  }

  /** Takes frames for queues that have no features but those in `known`, a constant. Returns the frame at which it stopped. */
  @inline static run(worker: Worker, first: Frame, end: Frame, known: u32): Frame {
    let frame = first;
    for (; frame !== end; frame = frame.next) {
      const queue = changetype<RxQueue>(frame.queue);
      if (!queue.exists) break;
      if (queue.owner !== worker.address) break;
      if (queue.features & PER_FRAME & ~known) break;
      const features = queue.features & known;
      const headerBytes = Place.headerBytes(queue, features, frame);
      if (headerBytes === UNFIT) break;
      const payloadBytes = frame.length - headerBytes;
      const buffers = Place.buffersFor(queue, payloadBytes);
      if (!buffers.ring.hasSlot) break;
      if (!queue.ring.hasSlot) break;

      // The range check by wrap: an address below the mapping gives an offset beyond any mapping's end.
      const posted = changetype<RxBuffer>(buffers.ring.slot);
      const offset = Place.payloadOf(posted, features) - queue.buffers.iova;
      if (offset >= queue.buffers.frameStarts) break;
      let headers: usize;
      let total: u64;
      if (headerBytes === 0) {
        headers = queue.buffers.claim(<u32>offset, payloadBytes);
        total = Transfer.whole(headers, frame.data, payloadBytes);
      } else {
        const headerOffset = posted.header - queue.headers.iova;
        if (headerOffset >= queue.headers.frameStarts) break;
        headers = queue.headers.claim(<u32>headerOffset, headerBytes);
        const payload = payloadBytes === 0 ? 0 : queue.buffers.claim(<u32>offset, payloadBytes);
        total = Transfer.split(headers, payload, frame.data, headerBytes, frame.length);
      }
      if (frame.hasOpenChecksums) total = Transfer.fillChecksums(headers, frame, total);

      buffers.ring.slot = posted.address + RX_STRIDE;
      const lengths = WriteBack.lengths(payloadBytes, headerBytes, buffers !== queue.large);
      WriteBack.last(queue, features, frame, WriteBack.verdict(frame, total), lengths, posted.id, total);
    }
    return frame;
  }
}

function placeBare(worker: Worker, first: Frame, end: Frame): Frame {
  return Place.run(worker, first, end, 0);
}

function placeSplit(worker: Worker, first: Frame, end: Frame): Frame {
  return Place.run(worker, first, end, PER_FRAME & ~(RxFeature.SINGLE | RxFeature.FAULTS | RxFeature.CHECKED));
}

function placeSingle(worker: Worker, first: Frame, end: Frame): Frame {
  return Place.run(worker, first, end, RxFeature.SINGLE | RxFeature.TIMESTAMP | RxFeature.TUNNELS);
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
  const headerBytes = Place.headerBytes(queue, features, frame);
  if (headerBytes === UNFIT) return false;
  openRx(worker, queue);
  if (!queue.ring.hasSlot) {
    if (features & RxFeature.MAY_OVERRUN) openRunWithinRoom(queue);
    else openCompletionRun(queue, u32.MAX_VALUE);
  }
  const buffers = Place.buffersFor(queue, frame.length - headerBytes);
  if (!buffers.ring.hasSlot) openBufferRun(buffers);
  if (!buffers.ring.hasSlot) return false;
  const posted = changetype<RxBuffer>(buffers.ring.slot);
  if (headerBytes > 0) queue.headers.locate(posted.header, 1);
  queue.buffers.locate(Place.payloadOf(posted, features), 1);
  return true;
}

/** Places frames from `first` on, whose queue this worker owns. Returns the frame at which it stopped, which may be the first. */
export function place(worker: Worker, first: Frame, end: Frame): Frame {
  const queue = changetype<RxQueue>(first.queue);
  if (!inline.always(prepare(worker, queue, first))) return first;
  if (worker.journal.count + 2 * Limit.BURST > Journal.ENTRIES) worker.journal.flush();
  if (!(queue.features & PER_FRAME)) return placeBare(worker, first, end);
  return queue.features & RxFeature.SINGLE ? placeSingle(worker, first, end) : placeSplit(worker, first, end);
}
