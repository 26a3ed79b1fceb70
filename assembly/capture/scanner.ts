import { CaptureInterfaceRecord } from "../generated/CaptureInterface";
import { CaptureScannerRecord } from "../generated/CaptureScanner";
import { CaptureInterface } from "./interface";

/** Offsets count from `front`, and numbers are in the file's byte order. */
@unmanaged
export class CaptureScanner extends CaptureScannerRecord {
  @inline get available(): u32 {
    return <u32>(this.back - this.front);
  }

  @inline word(offset: u32): u32 {
    const word = load<u32>(this.front + offset);
    return this.isBigEndian ? bswap<u32>(word) : word;
  }

  @inline halfWord(offset: u32): u32 {
    const half = load<u16>(this.front + offset);
    return this.isBigEndian ? bswap<u16>(half) : half;
  }

  @inline interfaceAt(index: u32): CaptureInterface {
    return changetype<CaptureInterface>(this.interfaces + index * CaptureInterfaceRecord.BYTES);
  }

  /** Notes the number that the stop is about. */
  @inline stop(reason: u32, detail: u32): u32 {
    this.detail = detail;
    return reason;
  }

  /** Takes a header off the frame that is being read. False if the frame is shorter. */
  @inline strip(bytes: u32): bool {
    if (this.length < bytes) return false;
    this.data += bytes;
    this.length -= bytes;
    return true;
  }
}
