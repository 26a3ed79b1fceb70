import { FrameStatus, Rxdid, RxField, RxStatus } from "../generated/constants";
import { RxCompletionRecord } from "../generated/RxCompletion";

/**
 * What a completion's first 16 bytes take from a frame's status and packet type, and what they have in any case. The low
 * status byte and the flexible flags lie in the third word just as they do in a frame's status.
 */
const FROM_VERDICT: usize = memory.data<u32>([0xffff_ff00, 0, 0xff | FrameStatus.NO_UDP_CHECKSUM, 0]);
const OF_LAST: usize = memory.data<u32>([
  Rxdid.FLEX_SPLITQ | (RxField.RAW_CSUM_INV_M << 16),
  0,
  RxStatus.DD | RxStatus.EOF,
  0,
]);
const HALF: u32 = 16;

@unmanaged
export class RxCompletion extends RxCompletionRecord {
  /** The 32-bit word that holds GEN. */
  @inline static get GEN_WORD(): u32 {
    return 4;
  }

  /**
   * Writes all of a packet's last completion, with no tags, time or raw checksum. `verdict` is the address of a packet type
   * with a status behind it, and `hash` that of a hash. `lengths` holds the length word, and the header word above it.
   */
  @inline writeLast(verdict: usize, hash: usize, cast: u32, lengths: u32, bufferId: u32): void {
    const twice = v128.load64_splat(verdict);
    // The status's low half goes before the packet type, and the whole status into the third word.
    const spread = i16x8.shuffle(twice, twice, 2, 0, 1, 1, 6, 7, 5, 5);
    let front = v128.or(v128.and(spread, v128.load(FROM_VERDICT)), v128.load(OF_LAST));
    if (cast !== 0) front = v128.or(front, i32x4(cast << RxField.UMBCAST_S, 0, 0, 0));
    // Few stores: while the line comes from the driver's core, more descriptors then fit in the processor's store queue.
    v128.store(this.address, i32x4.replace_lane(i32x4.replace_lane(front, 1, lengths), 3, bufferId));
    v128.store(this.hash1Address, v128.load32_zero(hash));
  }

  /** The same for any other completion, whose `status` has its low byte at most. */
  @inline writePiece(status: u32, lengths: u32, bufferId: u32): void {
    assert(status <= u8.MAX_VALUE);
    v128.store(this.address, i32x4(Rxdid.FLEX_SPLITQ, lengths, status | RxStatus.DD, bufferId));
    v128.store(this.hash1Address, i32x4.splat(0));
  }

  @inline get next(): RxCompletion {
    return changetype<RxCompletion>(this.address + RxCompletionRecord.BYTES);
  }

  @inline get status(): u32 {
    return this.statusLow | (this.statusHigh << 8);
  }

  @inline set status(status: u32) {
    this.statusLow = status;
    this.statusHigh = status >> 8;
  }

  @inline get hash(): u32 {
    return load<u32>(this.hash1Address);
  }

  @inline set hash(hash: u32) {
    store<u32>(this.hash1Address, hash);
  }

  @inline get length(): u32 {
    return this.lengthWord & RxField.LEN_PBUF_M;
  }

  @inline clear(): void {
    v128.store(this.address, i32x4.splat(0));
    v128.store(this.address, i32x4.splat(0), HALF);
  }

  @inline copyFrom(source: usize): void {
    v128.store(this.address, v128.load(source));
    v128.store(this.address, v128.load(source, HALF), HALF);
  }
}
