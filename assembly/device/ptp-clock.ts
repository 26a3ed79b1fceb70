// A function's PTP hardware clock, which is a straight line over the engine's clock.
import { Pacing, Ptp } from "../generated/constants";
import { PtpClockRecord } from "../generated/PtpClock";
import { TxLatch } from "../generated/TxLatch";

/** Intel's driver stamps 1 on a packet that has no departure time. */
export const UNSTAMPED: u32 = 1;

/** Each `time` is on the engine's clock. */
@unmanaged
export class PtpClock extends PtpClockRecord {
  @inline at(time: f64): u64 {
    return this.nanos + <u64>(<i64>((time - this.origin) * this.rate));
  }

  /** The index comes from a descriptor. One that the driver was never offered names no latch. */
  latch(index: u32, time: f64): void {
    if (index >= Ptp.LATCHES) return;
    const latch = changetype<TxLatch>(this.latches + index * TxLatch.BYTES);
    latch.nanos = this.at(time);
    latch.isFilled = true;
  }

  /** When a packet may leave. Its stamp holds only the low bits of a time, so it means the nearest time that has them. */
  @inline dueTime(stamp: u32, time: f64): f64 {
    if (stamp <= UNSTAMPED) return time;
    const ticks = this.at(time) / Pacing.TICK_NANOS;
    const ahead = <i64>((stamp - <u32>ticks + Pacing.HORIZON_TICKS) & Pacing.STAMP_MASK) - <i64>Pacing.HORIZON_TICKS;
    const departure = (ticks + <u64>ahead) * Pacing.TICK_NANOS;
    return this.origin + <f64>(<i64>(departure - this.nanos)) / this.rate;
  }
}
