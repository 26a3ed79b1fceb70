import { Access, Limit } from "../../generated/constants";
import { DmaCursorRecord } from "../../generated/DmaCursor";
import { DmaMapping } from "../../generated/DmaMapping";
import { copyAndSum, Sum } from "../../packet/checksum";
import { copy } from "../../packet/copy";
import { enterWindow } from "./windows";
import { WriteJournal } from "./write-journal";

/** No sum has this value. */
export const REFUSED: u32 = u32.MAX_VALUE;

/** The only way from a bus address to memory. An access that is not allowed gives 0, false or REFUSED. */
@unmanaged
export class DmaCursor extends DmaCursorRecord {
  /** Call before a burst's first access. */
  @inline open(journal: WriteJournal): void {
    this.journal = journal;
    if (this.epoch === this.table.epoch) return;
    this.epoch = this.table.epoch;
    this.bytes = 0;
    this.frameStarts = 0;
  }

  @inline holds(iova: u64, length: u32): bool {
    const offset = iova - this.iova;
    return offset < this.bytes && <u64>length <= this.bytes - offset;
  }

  /** For a range that the cursor holds. */
  @inline hostOf(iova: u64): usize {
    return this.host + <usize>(iova - this.iova);
  }

  /** The one primitive behind every write of the device: for a range within the current mapping, with room in the journal. */
  @inline claim(offset: u32, length: u32): usize {
    assert((this.access & Access.WRITE) !== 0 && length > 0 && <u64>offset + length <= this.bytes);
    if (this.dirty) {
      const first = this.firstPage + (offset >> Limit.PAGE_SHIFT);
      this.journal.note(this.dirty, first, this.firstPage + ((offset + length - 1) >> Limit.PAGE_SHIFT));
    }
    return this.host + offset;
  }

  /** Moves to the mapping around `iova`. */
  seek(iova: u64): bool {
    let low: u32 = 0;
    let high = this.table.count;
    while (low < high) {
      const middle = (low + high) >> 1;
      const mapping = changetype<DmaMapping>(this.table.entries + middle * DmaMapping.BYTES);
      if (iova < mapping.iova) high = middle;
      else if (iova - mapping.iova >= mapping.bytes) low = middle + 1;
      else {
        if ((mapping.access & this.access) !== this.access) return false;
        if (mapping.file.exists) return enterWindow(this, mapping, iova);
        this.iova = mapping.iova;
        this.bytes = mapping.bytes;
        this.frameStarts = max<u64>(mapping.bytes, Limit.FRAME) - Limit.FRAME;
        this.host = mapping.host;
        this.dirty = mapping.dirty;
        this.firstPage = 0;
        return true;
      }
    }
    return false;
  }

  @inline aim(iova: u64): void {
    if (iova - this.iova >= this.bytes) this.seek(iova);
  }

  /** How much of the range lies in the mapping that it starts in. */
  reach(iova: u64, length: u32): u32 {
    if (!this.holds(iova, 1) && !this.seek(iova)) return 0;
    return <u32>min<u64>(length, this.bytes - (iova - this.iova));
  }

  @inline locate(iova: u64, length: u32): usize {
    return this.holds(iova, length) || this.reach(iova, length) === length ? this.hostOf(iova) : 0;
  }

  /** `locate` for where it is seldom needed, and so not inlined. */
  readable(iova: u64, length: u32): usize {
    return this.locate(iova, length);
  }

  /** The caller writes the range before it claims another. */
  writable(iova: u64, length: u32): usize {
    if (!this.locate(iova, length)) return 0;
    if (this.journal.isFull) this.journal.flush();
    return this.claim(<u32>(iova - this.iova), length);
  }

  /** Whether the whole range is allowed, across any number of adjacent mappings. */
  spans(iova: u64, length: u32): bool {
    if (length > 0 && iova + (length - 1) < iova) return false;
    for (let done: u32 = 0; done < length; ) {
      const piece = this.reach(iova + done, length - done);
      if (piece === 0) return false;
      done += piece;
    }
    return true;
  }

  /** Writes all of the range or none of it. Returns the folded sum of the bytes, which costs next to nothing here, or REFUSED. */
  write(iova: u64, source: usize, length: u32): u32 {
    if (length === 0) return 0;
    if (this.holds(iova, length)) return copyAndSum(this.writable(iova, length), source, length);
    if (!this.spans(iova, length)) return REFUSED;
    let total: u64 = 0;
    for (let done: u32 = 0; done < length; ) {
      const piece = this.reach(iova + done, length - done);
      total += Sum.placedAt(copyAndSum(this.writable(iova + done, piece), source + done, piece), done);
      done += piece;
    }
    return Sum.fold(total);
  }

  read(iova: u64, target: usize, length: u32): bool {
    if (!this.spans(iova, length)) return false;
    for (let done: u32 = 0; done < length; ) {
      const piece = this.reach(iova + done, length - done);
      copy(target + done, this.hostOf(iova + done), piece);
      done += piece;
    }
    return true;
  }
}
