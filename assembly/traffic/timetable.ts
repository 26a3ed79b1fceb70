import { TimetableRecord } from "../generated/Timetable";

/** The bits of a random number that an f32 holds exactly. */
const FRACTION_BITS: u32 = 24;
/** More nanoseconds than the longest run has. */
const TWO_TO_52: f64 = 4_503_599_627_370_496;

@unmanaged
export class Timetable extends TimetableRecord {
  /** Adding 2^52 leaves the rounded number in the low bits, which is cheaper than a conversion that checks its range. */
  @inline static wholeNanos(nanos: f64): u64 {
    return reinterpret<u64>(nanos + TWO_TO_52) - reinterpret<u64>(TWO_TO_52);
  }

  /** Before a burst. Returns the latest time at which a frame of it can be due. */
  @inline open(now: f64): f64 {
    if (this.nanosPerCost === 0) this.due = now;
    if (this.due < this.end) this.mostLag = max(this.mostLag, now - this.due);
    // Times are sent as whole nanoseconds.
    return min(now, this.end - 0.5);
  }

  /** After each frame, at any rate but the highest. Returns when the next is due. */
  @inline advance(cost: f64): f64 {
    this.spent += this.random === 0 ? cost : cost * this.exponential();
    if (--this.leftInGroup > 0) return this.due;
    this.leftInGroup = this.groupSize;
    this.due = this.spent * this.nanosPerCost;
    return this.due;
  }

  /** A draw with a mean of 1, from Marsaglia's xorshift generator. */
  exponential(): f64 {
    let random = this.random;
    random ^= random << 13;
    random ^= random >> 7;
    random ^= random << 17;
    this.random = random;
    const uniform = <f32>(<u32>(random >> (64 - FRACTION_BITS)) + 1) / <f32>(1 << FRACTION_BITS);
    return -(<f64>Mathf.log(uniform));
  }
}
