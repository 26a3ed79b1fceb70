import { CaptureInterfaceRecord } from "../generated/CaptureInterface";
import { CaptureRecord } from "../generated/CaptureRecord";

export const NANOS_PER_SECOND: u64 = 1_000_000_000;
const HALF: u64 = 32;

/** Ticks times 10^9 may need 94 bits, so the two halves are scaled apart. */
function nanosOfBinaryTicks(ticks: u64, exponent: u64): u64 {
  const low = <u64>(<u32>ticks) * NANOS_PER_SECOND;
  if (exponent <= HALF) return low >> exponent;
  return exponent >= 3 * HALF ? 0 : ((ticks >> HALF) * NANOS_PER_SECOND + (low >> HALF)) >> (exponent - HALF);
}

@unmanaged
export class CaptureInterface extends CaptureInterfaceRecord {
  /** Gives a record the time of a pcapng tick count. */
  @inline date(record: CaptureRecord, ticks: u64): void {
    const seconds = this.ticksPerSecond === 0 ? 0 : ticks / this.ticksPerSecond;
    const rest = ticks - seconds * this.ticksPerSecond;
    record.seconds = <f64>seconds + this.offsetSeconds;
    if (this.multiplier === 0) record.nanoseconds = <u32>nanosOfBinaryTicks(rest, this.binaryExponent);
    else record.nanoseconds = <u32>(this.divisor === 1 ? rest * this.multiplier : rest / this.divisor);
  }
}
