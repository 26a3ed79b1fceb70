// A buffer that comes back from the card still holds its payload. So a long frame starts a little way into its buffer,
// behind a note of how far the fill reaches. Any other use of the buffer writes it from its start, and so wipes the note.
// The note's key is random and is never sent, so no frame that is received can pass for a note.
import { FillNoteRecord } from "../generated/FillNote";

@unmanaged
export class FillNote extends FillNoteRecord {
  @inline static before(data: usize): FillNote {
    return changetype<FillNote>(data - FillNoteRecord.BYTES);
  }

  /** Notes that the fill now ends at `end`, and returns where it ended before, or 0. Both count from the frame's start. */
  @inline exchange(key: u64, end: u32): u32 {
    const before = this.key === key ? this.end : 0;
    this.key = key;
    this.end = end;
    return before;
  }
}
