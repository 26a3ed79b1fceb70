import { Journal } from "../../generated/constants";
import { JournalEntry } from "../../generated/JournalEntry";
import { WriteJournalRecord } from "../../generated/WriteJournal";

const WORD_SHIFT: u32 = 5;

/**
 * A page's dirty bit must be set after its bytes are written, or it could be copied and cleared in between. Writes
 * are noted here first, so that one fence serves a whole burst and a bit that is already set costs no atomic write.
 */
@unmanaged
export class WriteJournal extends WriteJournalRecord {
  @inline at(index: u32): JournalEntry {
    return changetype<JournalEntry>(this.entries + index * JournalEntry.BYTES);
  }

  @inline get isFull(): bool {
    return this.count === Journal.ENTRIES;
  }

  /** The caller has made sure that there is room. */
  @inline note(bitmap: usize, firstPage: u32, lastPage: u32): void {
    assert(!this.isFull && firstPage <= lastPage);
    const entry = this.at(this.count++);
    entry.bitmap = bitmap;
    entry.firstPage = firstPage;
    entry.lastPage = lastPage;
  }

  /** Every noted write must have been made. */
  flush(): void {
    // The exchange is the fence.
    const count = atomic.xchg<u32>(this.countAddress, 0);
    for (let index: u32 = 0; index < count; index++) {
      const entry = this.at(index);
      for (let page = entry.firstPage; page <= entry.lastPage; page++) {
        const word = entry.bitmap + ((page >> WORD_SHIFT) << 2);
        if (!(atomic.load<u32>(word) & (1 << page))) atomic.or<u32>(word, 1 << page);
      }
    }
  }
}
