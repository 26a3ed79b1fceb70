// Writes Rx descriptors in the queue's format. Each is hidden until it is published, so it may be written in several steps.
import { RxCompletion } from "../../abi/rx-completion";
import { BASE_TAG2_PRESENT, SingleRx } from "../../abi/single-queue";
import { BaseRxWriteBack } from "../../generated/BaseRxWriteBack";
import { Cast, FlexRx, FrameStatus, RxFeature, RxField, RxFormat, RxStatus } from "../../generated/constants";
import { FlexRxWriteBack } from "../../generated/FlexRxWriteBack";
import { RxQueue } from "../../generated/RxQueue";
import { ALL_ONES, Sum } from "../../packet/checksum";
import { Frame } from "../../packet/frame";
import { Ethernet, swap16 } from "../../packet/headers";

const HEADER_WORD_SHIFT: u32 = 16;
export const RARE_STATUS: u32 = RxStatus.L2TAG1P | FrameStatus.L2TAG2P | FrameStatus.COALESCED;

/** What a variant of the place stage copes with, beside a queue's features. */
export namespace Variant {
  export const OPEN_CHECKSUMS: u32 = 0x10000;
  /** Frames for a group or with a RARE_STATUS, and buffers whose writes are logged. */
  export const RARITIES: u32 = 0x20000;
}

/** `features` are the queue's and the Variant's. A caller that knows some to be off says so, and the compiler leaves out their code. */
export class WriteBack {
  /** A completion's length word and header word, without GEN. */
  @inline static lengths(payloadBytes: u32, headerBytes: u32, isSecondQueue: bool): u32 {
    const split = headerBytes === 0 ? 0 : (headerBytes | RxField.SPH_M) << HEADER_WORD_SHIFT;
    return payloadBytes | split | (isSecondQueue ? RxField.BUFQ_ID_M : 0);
  }

  /** Adds the verdict on a frame's L4 checksum to its status. `total` is the sum of its bytes from SUM_START on. */
  @inline static judge(frame: Frame, total: u64): void {
    if (Sum.isAllOnes(total + frame.seed)) return;
    if (frame.seed !== 0) frame.status |= RxStatus.XSUM_L4E;
  }

  @inline static single(queue: RxQueue, slot: usize, ptype: u32, status: u32, cast: u32, length: u32, hash: u32): void {
    if (queue.format === RxFormat.FLEX) SingleRx.writeFlex(slot, ptype, status, cast, length, hash);
    else SingleRx.writeBase(slot, ptype, status, cast, length, hash);
  }

  /** A descriptor that is not a packet's last. `ready` is its GEN or DD bit. */
  @inline static piece(queue: RxQueue, slot: usize, ready: u32, status: u32, lengths: u32, bufferId: u32): void {
    if (queue.features & RxFeature.SINGLE) WriteBack.single(queue, slot, 0, status | ready, Cast.UNICAST, lengths, 0);
    else changetype<RxCompletion>(slot).writePiece(status, lengths | ready, bufferId);
  }

  /** A packet's last descriptor, which has all that is known about it. */
  @inline static last(
    queue: RxQueue,
    features: u32,
    slot: usize,
    ready: u32,
    frame: Frame,
    lengths: u32,
    bufferId: u32,
    total: u64,
  ): void {
    let cast = Cast.UNICAST;
    if (features & Variant.RARITIES) {
      if (frame.isGroup) {
        cast = frame.cast;
        queue.traffic.addCast(cast, 1);
      }
    }
    if (features & RxFeature.SINGLE) {
      WriteBack.single(queue, slot, frame.ptype, frame.status | RxStatus.EOF | ready, cast, lengths, frame.hash);
    } else {
      changetype<RxCompletion>(slot).writeLast(frame.ptypeAddress, frame.hashAddress, cast, lengths | ready, bufferId);
    }
    if (features & RxFeature.RAW_CHECKSUM) {
      // It covers all that follows the Ethernet header. The all ones keep a sum of zeros from being zero.
      const raw = Sum.fold(total + load<u16>(frame.data, Ethernet.BYTES) + ALL_ONES) ^ ALL_ONES;
      changetype<RxCompletion>(slot).ptypeWord = frame.ptype;
      changetype<RxCompletion>(slot).rawChecksum = swap16(raw);
    }
    if (features & RxFeature.TIMESTAMP) WriteBack.stamp(queue, features, slot);
    if (features & Variant.RARITIES) {
      if (frame.status & RARE_STATUS) WriteBack.rarities(queue, slot, frame, frame.status);
    }
  }

  /** The base format has no room for a time. */
  @inline static stamp(queue: RxQueue, features: u32, slot: usize): void {
    if (!(features & RxFeature.SINGLE)) {
      changetype<RxCompletion>(slot).timeFlags = FlexRx.TSTAMP_VALID;
      changetype<RxCompletion>(slot).time = queue.time;
    } else if (queue.format === RxFormat.FLEX) {
      changetype<FlexRxWriteBack>(slot).timeFlags = FlexRx.TSTAMP_VALID;
      changetype<FlexRxWriteBack>(slot).time = queue.time;
    }
  }

  /** Stripped tags, and the marks of a merged packet. */
  @inline static rarities(queue: RxQueue, slot: usize, frame: Frame, status: u32): void {
    const tag1 = status & RxStatus.L2TAG1P ? frame.tag1 : 0;
    const hasTag2 = (status & FrameStatus.L2TAG2P) !== 0;
    const tag2 = hasTag2 ? frame.tag2 : 0;
    if (queue.format === RxFormat.SPLIT) {
      const completion = changetype<RxCompletion>(slot);
      completion.tag1 = tag1;
      completion.tag2 = tag2;
      if (hasTag2) completion.status1 = RxField.STATUS1_L2TAG2P_M;
      if (status & FrameStatus.COALESCED) {
        completion.headerWord |= RxField.RSC_M;
        // The size of the segments takes the place of the raw checksum.
        completion.ptypeWord |= RxField.RAW_CSUM_INV_M;
        completion.segmentBytes = frame.segmentBytes;
      }
    } else if (queue.format === RxFormat.FLEX) {
      const flex = changetype<FlexRxWriteBack>(slot);
      flex.tag1 = tag1;
      flex.tag2 = tag2;
      if (hasTag2) flex.status1 = FlexRx.DESC_STATUS1_L2TAG2P_M;
    } else {
      const base = changetype<BaseRxWriteBack>(slot);
      base.tag1 = tag1;
      base.tag2 = tag2;
      if (hasTag2) base.extendedStatus = BASE_TAG2_PRESENT;
    }
  }
}
