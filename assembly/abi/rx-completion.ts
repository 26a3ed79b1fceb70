import { FrameStatus, Rxdid, RxField, RxStatus } from "../generated/constants";
import { RxCompletionRecord } from "../generated/RxCompletion";

const HIGH_STATUS: u32 = 0xff00;
/** The low status byte and the flexible flags lie in the second quadword just as they do in a frame's status. */
const LOW_STATUS: u32 = 0xff | FrameStatus.NO_UDP_CHECKSUM;
const HALF: u32 = 16;

@unmanaged
export class RxCompletion extends RxCompletionRecord {
  /** The 32-bit word that holds GEN. */
  @inline static get GEN_WORD(): u32 {
    return 4;
  }

  /** Writes all of it, with no tags, time or raw checksum. `lengths` holds the length word, and the header word above it. */
  @inline write(ptype: u32, status: u32, cast: u32, lengths: u32, bufferId: u32, hash: u32): void {
    const first = Rxdid.FLEX_SPLITQ | (cast << RxField.UMBCAST_S) | (RxField.RAW_CSUM_INV_M << 16);
    // Few stores: while the line comes from the driver's core, more descriptors then fit in the processor's store queue.
    v128.store(
      this.address,
      i32x4(first | (status & HIGH_STATUS) | (ptype << 16), lengths, (status & LOW_STATUS) | RxStatus.DD, bufferId),
    );
    v128.store(this.hash1Address, i32x4(hash, 0, 0, 0));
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
