// The single-queue Rx descriptors say less than a split-queue completion does, in other places.
import { BaseRxWriteBack } from "../generated/BaseRxWriteBack";
import { BaseRx, FrameStatus, Rxdid, RxField, RxStatus } from "../generated/constants";
import { FlexRxWriteBack } from "../generated/FlexRxWriteBack";

/** The 32-bit word that holds DD, in both formats. */
export const DD_WORD: u32 = 8;

const BASE_PTYPE_MASK: u32 = 0xff;
export const BASE_TAG2_PRESENT: u32 = 1 << BaseRx.EXT_STATUS_L2TAG2P_S;
/** The status bits that lie in the same place in the base format. */
const SAME_IN_BASE: u32 = RxStatus.DD | RxStatus.EOF | RxStatus.L3L4P;

function flagIf(source: u32, from: u32, to: u32): u32 {
  return source & from ? to : 0;
}

/** Each writes a whole descriptor with no tags or time. `status` is a frame's, with DD and EOF. */
export class SingleRx {
  @inline static writeFlex(slot: usize, ptype: u32, status: u32, cast: u32, length: u32, hash: u32): void {
    const first = Rxdid.FLEX_SPLITQ | (cast << (8 + RxField.UMBCAST_S)) | (ptype << 16);
    v128.store(slot, i32x4(first, length, <u16>status, hash));
    v128.store(changetype<FlexRxWriteBack>(slot).status1Address, i32x4(status & FrameStatus.NO_UDP_CHECKSUM, 0, 0, 0));
  }

  @inline static writeBase(slot: usize, ptype: u32, status: u32, cast: u32, length: u32, hash: u32): void {
    let flags = (status & SAME_IN_BASE) | (cast << BaseRx.STATUS_UMBCAST_S);
    flags |= inline.always(flagIf(status, RxStatus.RSS_VALID, BaseRx.FLTSTAT_RSS_HASH_M));
    if (status & ~(SAME_IN_BASE | RxStatus.RSS_VALID)) flags |= inline.always(rareBaseFlags(status));
    const word =
      <u64>flags | ((<u64>(ptype & BASE_PTYPE_MASK)) << BaseRx.QW1_PTYPE_S) | ((<u64>length) << BaseRx.QW1_LEN_PBUF_S);
    v128.store(slot, i64x2((<u64>hash) << 32, word));
    v128.store(changetype<BaseRxWriteBack>(slot).extendedStatusAddress, i32x4.splat(0));
  }
}

function rareBaseFlags(status: u32): u32 {
  // This format has one bit for both outer checksums.
  const errors =
    flagIf(status, RxStatus.XSUM_IPE, BaseRx.ERROR_IPE_M) |
    flagIf(status, RxStatus.XSUM_L4E, BaseRx.ERROR_L4E_M) |
    flagIf(status, RxStatus.XSUM_EIPE | RxStatus.XSUM_EUDPE, BaseRx.ERROR_EIPE_M);
  return (
    flagIf(status, RxStatus.L2TAG1P, BaseRx.STATUS_L2TAG1P_M) |
    flagIf(status, RxStatus.IPV6EXADD, BaseRx.STATUS_IPV6EXADD_M) |
    flagIf(status, FrameStatus.NO_UDP_CHECKSUM, BaseRx.STATUS_INT_UDP_0_M) |
    (errors << BaseRx.QW1_ERROR_S)
  );
}
