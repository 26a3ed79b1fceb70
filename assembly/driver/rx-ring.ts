// Reads an Rx ring in any of its three formats. A `format` is one of RxFormat; a constant one leaves no test behind.
import { RxCompletion } from "../abi/rx-completion";
import { BaseRxWriteBack } from "../generated/BaseRxWriteBack";
import { BufferQueueSet } from "../generated/BufferQueueSet";
import { BufferRing } from "../generated/BufferRing";
import {
  BaseRx,
  FlexRx,
  FrameStatus,
  HeaderBuffer,
  Idpf,
  Rxdid,
  RxField,
  RxFormat,
  RxStatus,
} from "../generated/constants";
import { FilledBuffers } from "../generated/FilledBuffers";
import { FlexRxWriteBack } from "../generated/FlexRxWriteBack";
import { Receiver } from "../generated/Receiver";
import { RxCompletionRecord } from "../generated/RxCompletion";
import { wordAt } from "../ring/tables";

const BYTE: u32 = 0xff;
const HALF_WORD: u32 = 0xffff;
const HALF_WORD_BITS: u32 = 16;
const CAST_MASK: u32 = 3;
/** More than any buffer holds. */
const NOT_READY: u32 = RxField.GEN_M;

function flagIf(source: u32, from: u32, to: u32): u32 {
  return source & from ? to : 0;
}

/** The driver keeps every descriptor in the split-queue layout, of which the single-queue formats have a part. */
class SingleQueue {
  /** `flags` are the three bytes that follow the low status byte, in their places in the word. */
  @inline static start(completion: RxCompletion, cast: u32, ptype: u32, length: u32, status: u32, flags: u32): void {
    const ptypeWord = ptype | RxField.RAW_CSUM_INV_M;
    store<u32>(completion.address, Rxdid.FLEX_SPLITQ | cast | (status & ~BYTE) | (ptypeWord << HALF_WORD_BITS));
    store<u32>(completion.lengthWordAddress, length);
    store<u64>(completion.statusLowAddress, (status & BYTE) | flags);
  }

  @inline static end(completion: RxCompletion, hash: u32, tag1: u32, tag2: u32, time: u32): void {
    completion.hash = hash;
    store<u32>(completion.tag2Address, tag2);
    store<u32>(completion.tag1Address, tag1);
    completion.time = time;
  }

  @inline static readFlex(completion: RxCompletion, slot: FlexRxWriteBack, length: u32): void {
    const flags = load<u32>(slot.status1Address) & (FlexRx.DESC_STATUS1_L2TAG2P_M | ~HALF_WORD);
    SingleQueue.start(completion, slot.cast, slot.ptypeWord & RxField.PTYPE_M, length, slot.status, flags);
    SingleQueue.end(completion, slot.hash, slot.tag1, slot.tag2, slot.time);
  }

  @inline static readBase(completion: RxCompletion, slot: BaseRxWriteBack, length: u32): void {
    const bits = <u32>slot.word;
    const errors = bits >> BaseRx.QW1_ERROR_S;
    // DD, EOF and L3L4P lie where they do in the other formats, and the three checksum errors one bit lower.
    const status =
      (bits & (RxStatus.DD | RxStatus.EOF | BaseRx.STATUS_L3L4P_M)) |
      ((errors & (BaseRx.ERROR_IPE_M | BaseRx.ERROR_L4E_M | BaseRx.ERROR_EIPE_M)) << 1) |
      flagIf(bits, BaseRx.STATUS_L2TAG1P_M, RxStatus.L2TAG1P) |
      flagIf(bits, BaseRx.FLTSTAT_RSS_HASH_M, RxStatus.RSS_VALID) |
      flagIf(bits, BaseRx.STATUS_IPV6EXADD_M, RxStatus.IPV6EXADD);
    const flags =
      flagIf(slot.extendedStatus, 1 << BaseRx.EXT_STATUS_L2TAG2P_S, FlexRx.DESC_STATUS1_L2TAG2P_M) |
      flagIf(bits, BaseRx.STATUS_INT_UDP_0_M, FrameStatus.NO_UDP_CHECKSUM);
    const cast = ((bits >> BaseRx.STATUS_UMBCAST_S) & CAST_MASK) << RxField.UMBCAST_S;
    SingleQueue.start(completion, cast, <u32>(slot.word >> BaseRx.QW1_PTYPE_S) & BYTE, length, status, flags);
    SingleQueue.end(completion, slot.hash, slot.tag1, slot.tag2, 0);
  }
}

/** A descriptor as the device wrote it. */
@unmanaged
export class RxSlot {
  @inline static at(receiver: Receiver, index: u32): RxSlot {
    return changetype<RxSlot>(receiver.descriptors + index * RxCompletionRecord.BYTES);
  }

  @inline get next(): RxSlot {
    return changetype<RxSlot>(changetype<usize>(this) + RxCompletionRecord.BYTES);
  }

  @inline get split(): RxCompletion {
    return changetype<RxCompletion>(this);
  }

  @inline get flex(): FlexRxWriteBack {
    return changetype<FlexRxWriteBack>(this);
  }

  /** What a split-queue descriptor has above its length if it is ready on this lap: GEN, and its buffer queue's id. */
  @inline signature(format: u32, phase: u32): u32 {
    if (format !== RxFormat.SPLIT) return 0;
    return (atomic.load<u32>(this.split.lengthWordAddress) & RxField.BUFQ_ID_M) | (phase << RxField.GEN_S);
  }

  /**
   * The bytes in its payload buffer. If it is not ready, or has another signature, this is more than a buffer holds, so
   * one comparison tests all three. The atomic load makes the rest of a ready descriptor safe to read.
   */
  @inline length(format: u32, signature: u32): u32 {
    if (format === RxFormat.SPLIT) return (atomic.load<u32>(this.split.lengthWordAddress) ^ signature) & HALF_WORD;
    if (!(atomic.load<u32>(this.flex.statusAddress) & RxStatus.DD)) return NOT_READY;
    if (format === RxFormat.FLEX) return this.flex.length & RxField.LEN_PBUF_M;
    return <u32>(changetype<BaseRxWriteBack>(this).word >> BaseRx.QW1_LEN_PBUF_S) & RxField.LEN_PBUF_M;
  }

  @inline isReady(format: u32, signature: u32): bool {
    return this.length(format, signature) < NOT_READY;
  }

  /** A single-queue ring knows a buffer by its slot's `index`. */
  @inline bufferId(format: u32, index: u32): u32 {
    return format === RxFormat.SPLIT ? this.split.bufferId : index;
  }

  /** For a queue with header split. */
  @inline get headerBytes(): u32 {
    return min(this.split.headerWord & RxField.LEN_HDR_M, Idpf.HDR_BUF_SIZE);
  }

  /** All formats have EOF in the same place. */
  @inline get endsPacket(): bool {
    return (this.split.statusLow & RxStatus.EOF) !== 0;
  }

  @inline copyTo(completion: RxCompletion, format: u32, length: u32): void {
    if (format === RxFormat.SPLIT) completion.copyFrom(this.split.address);
    else if (format === RxFormat.FLEX) SingleQueue.readFlex(completion, this.flex, length);
    else SingleQueue.readBase(completion, changetype<BaseRxWriteBack>(this), length);
  }

  /** A single-queue slot has no GEN. It may not be posted again at once, and must not look ready a lap later. */
  @inline markRead(format: u32): void {
    if (format !== RxFormat.SPLIT) store<u32>(this.flex.statusAddress, 0);
  }
}

export function queueSetOf(receiver: Receiver, signature: u32): BufferQueueSet {
  return select<BufferQueueSet>(receiver.small, receiver.large, (signature & RxField.BUFQ_ID_M) !== 0);
}

/** Each id has a header buffer for good, in the array at `headers`. */
export function headerBufferOf(headers: usize, id: u32): usize {
  return headers + id * HeaderBuffer.STRIDE;
}

/** The handle of the buffer that is posted under an id from a descriptor; 0 if there is none. */
export function postedBuffer(bufferRing: BufferRing, id: u32): u32 {
  return id < bufferRing.position.size ? wordAt<u32>(bufferRing.payloads, id) : 0;
}

/** Finds the buffers of the descriptor that lies `ahead` of the driver, and takes nothing. False if it is not ready. */
export function peekBuffers(receiver: Receiver, ahead: u32, found: FilledBuffers): bool {
  const position = receiver.position;
  const wraps = ahead >= position.untilWrap;
  const index = wraps ? ahead - position.untilWrap : position.next + ahead;
  const slot = RxSlot.at(receiver, index);
  const signature = slot.signature(receiver.format, position.phase ^ <u32>wraps);
  if (!slot.isReady(receiver.format, signature)) return false;
  const bufferRing = queueSetOf(receiver, signature).bufferRing;
  found.id = slot.bufferId(receiver.format, index);
  found.handle = postedBuffer(bufferRing, found.id);
  found.room = bufferRing.bufferBytes;
  found.payloadBytes = min(slot.length(receiver.format, signature), found.room);
  found.header = headerBufferOf(bufferRing.headers, found.id);
  found.headerBytes = bufferRing.headers ? slot.headerBytes : 0;
  return true;
}
