import { Pacing } from "../generated/constants";
import { TimebaseRecord } from "../generated/Timebase";

/** Stamps 0 and 1 mean "no time". */
const FIRST_STAMP: u32 = 2;
const TICK: i64 = Pacing.TICK_NANOS;
const HORIZON: i64 = Pacing.HORIZON_TICKS;

/** What the driver knows of the card's clock, on which timestamps and departure times lie: a line over the engine's. */
@unmanaged
export class Timebase extends TimebaseRecord {
  @inline cardTime(engineTime: f64): u64 {
    return this.nanos + <u64>(<i64>ceil((engineTime - this.origin) * this.rate));
  }

  @inline engineTime(cardTime: u64): f64 {
    return this.origin + <f64>(<i64>(cardTime - this.nanos)) / this.rate;
  }

  /** The tick of the pacing clock in which an engine time lies. */
  @inline tickAt(engineTime: f64): u64 {
    return this.cardTime(engineTime) / TICK;
  }

  /** Rounds up, so that the packet is never early. A time too old for a stamp moves up, and so keeps its place in line. */
  @inline stampOf(departure: f64, presentTick: u64): u32 {
    const ahead = max((<i64>(this.cardTime(departure) - presentTick * TICK) + TICK - 1) >> ctz(TICK), -HORIZON / 2);
    if (ahead + FIRST_STAMP >= HORIZON) return Pacing.OVERFLOW;
    return max(FIRST_STAMP, <u32>(presentTick + ahead) & Pacing.STAMP_MASK);
  }
}
