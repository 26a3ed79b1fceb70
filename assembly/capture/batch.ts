import { CaptureBatchRecord } from "../generated/CaptureBatch";
import { CaptureRecord } from "../generated/CaptureRecord";

@unmanaged
export class CaptureBatch extends CaptureBatchRecord {
  @inline at(index: u32): CaptureRecord {
    return changetype<CaptureRecord>(this.records + index * CaptureRecord.BYTES);
  }

  @inline dataOf(record: CaptureRecord): usize {
    return this.base + record.offset;
  }
}
