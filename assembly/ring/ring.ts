import { RingRecord } from "../generated/Ring";

@unmanaged
export class Ring extends RingRecord {
  /** Rings start zeroed, so the first lap's GEN is 1. */
  @inline rewind(): void {
    this.next = 0;
    this.phase = 1;
  }

  @inline advance(): void {
    this.advanceBy(1);
  }

  /** `count` is at most `untilWrap`. */
  @inline advanceBy(count: u32): void {
    const next = this.next + count;
    this.next = next;
    if (next === this.size) {
      this.next = 0;
      this.phase ^= 1;
    }
  }

  /** The same for any `count` up to the ring's size. */
  @inline skip(count: u32): void {
    const next = this.next + count;
    this.next = next;
    if (next >= this.size) {
      this.next = next - this.size;
      this.phase ^= 1;
    }
  }

  @inline get untilWrap(): u32 {
    return this.size - this.next;
  }

  @inline get previous(): u32 {
    return (this.next === 0 ? this.size : this.next) - 1;
  }

  @inline after(index: u32): u32 {
    return index + 1 === this.size ? 0 : index + 1;
  }

  @inline distanceTo(index: u32): u32 {
    return index >= this.next ? index - this.next : index + this.untilWrap;
  }

  /** Free slots before `head`. One always stays empty, or full and empty would look alike. */
  @inline roomBefore(head: u32): u32 {
    return (head > this.next ? head - this.next : head + this.untilWrap) - 1;
  }
}
