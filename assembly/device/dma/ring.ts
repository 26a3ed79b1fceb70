import { DmaRingRecord } from "../../generated/DmaRing";
import { WriteJournal } from "./write-journal";

/**
 * A burst's descriptors are written with plain stores, but hidden: the first of them, or all, with the ready bit (GEN or DD)
 * inverted. Publishing flips those bits, with one atomic step that orders all that came before. Methods take the size of a descriptor.
 */
@unmanaged
export class DmaRing extends DmaRingRecord {
  /** Call before a burst's first access. */
  @inline open(journal: WriteJournal, stride: u32): void {
    this.cursor.journal = journal;
    if (this.host === 0 || this.cursor.epoch !== this.cursor.table.epoch) this.findHost(stride);
  }

  findHost(stride: u32): void {
    this.cursor.open(this.cursor.journal);
    const host = this.cursor.locate(this.base, this.position.size * stride);
    this.host = this.cursor.dirty ? 0 : host;
  }

  @inline iovaOf(index: u32, stride: u32): u64 {
    return this.base + <u64>(index * stride);
  }

  /** 0 if the slot is not mapped. */
  @inline readableSlot(index: u32, stride: u32): usize {
    assert(index < this.position.size);
    return this.host ? this.host + index * stride : this.cursor.readable(this.iovaOf(index, stride), stride);
  }

  /** `count` adjacent slots, which the caller writes before it claims more; 0 if they are not mapped. */
  @inline writableSlots(index: u32, stride: u32, count: u32): usize {
    assert(index + count <= this.position.size);
    return this.host ? this.host + index * stride : this.cursor.writable(this.iovaOf(index, stride), count * stride);
  }

  /** How many of `most` slots from `index` on lie side by side: before the wrap, and in one mapping. */
  @inline adjacent(index: u32, stride: u32, most: u32): u32 {
    const count = min(most, this.position.size - index);
    return this.host ? count : this.cursor.reach(this.iovaOf(index, stride), count * stride) / stride;
  }

  /** Whether a part of the ring is out of reach while windows of RAM are short. */
  @inline lacksWindow(stride: u32): bool {
    return (
      this.host === 0 &&
      this.cursor.journal.isShortOfWindows &&
      !this.cursor.spans(this.base, this.position.size * stride)
    );
  }

  @inline get hasSlot(): bool {
    return this.slot !== this.runEnd;
  }

  /** Lets a loop take up to `most` slots by moving `slot` alone. */
  @inline openRun(stride: u32, most: u32): void {
    assert(this.slot === this.runStart);
    const count = this.adjacent(this.position.next, stride, most);
    const start = this.readableSlot(this.position.next, stride);
    this.runStart = start;
    this.slot = start;
    this.runEnd = start + count * stride;
  }

  /** Ends the run, and returns how many slots were taken. The position has yet to move past them. */
  @inline closeRun(stride: u32): u32 {
    const count = <u32>(this.slot - this.runStart) / stride;
    this.runStart = 0;
    this.slot = 0;
    this.runEnd = 0;
    return count;
  }

  /** 1 if the next descriptor is the first of its burst, and so must be written hidden; otherwise 0. */
  @inline hideNext(): u32 {
    if (this.hidden) return 0;
    this.hidden = this.position.next + 1;
    return 1;
  }

  /** For a burst whose first descriptor is hidden. `offset` is that of the word with the ready bit. */
  @inline publishFirst(stride: u32, offset: u32, readyBit: u32): void {
    const slot = this.writableSlots(this.hidden - 1, stride, 1);
    if (slot) atomic.store<u32>(slot + offset, load<u32>(slot + offset) ^ readyBit);
    this.hidden = 0;
  }

  /** For a burst that is all hidden: its descriptors turn ready in the order of the ring. */
  @inline publishAll(stride: u32, offset: u32, readyBit: u32): void {
    const position = this.position;
    let index = position.after(this.hidden - 1);
    this.publishFirst(stride, offset, readyBit);
    while (index !== position.next) {
      const count = this.adjacent(index, stride, (index < position.next ? position.next : position.size) - index);
      if (count === 0) return;
      let word = this.writableSlots(index, stride, count) + offset;
      const last = word + (count - 1) * stride;
      for (; word !== last; word += stride) store<u32>(word, load<u32>(word) ^ readyBit);
      // Atomic, so that the interrupt's state is read after it.
      atomic.store<u32>(last, load<u32>(last) ^ readyBit);
      index = position.after(index + count - 1);
    }
  }
}
