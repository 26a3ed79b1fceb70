import { TimetableRecord } from "../generated/Timetable";

/** The bits of a random number that an f32 holds exactly. */
const FRACTION_BITS: u32 = 24;

@unmanaged
export class Timetable extends TimetableRecord {
  /** Before a burst. Returns the latest time at which a frame of it can be due. */
  @inline open(now: f64): f64 {
    if (this.nanosPerCost === 0) this.due = now;
    if (this.due < this.end) this.mostLag = max(this.mostLag, now - this.due);
    // Times are sent as whole nanoseconds.
    return min(now, this.end - 0.5);
  }

  /** After each frame, at any rate but the highest. */
  @inline advance(cost: f64): void {
    this.spent += this.random === 0 ? cost : cost * this.exponential();
    if (--this.leftInGroup > 0) return;
    this.leftInGroup = this.groupSize;
    this.due = this.spent * this.nanosPerCost;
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
