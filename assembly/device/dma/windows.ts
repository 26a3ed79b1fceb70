// Guest RAM that does not fit into the 4 GiB of a WebAssembly memory is reached through windows.
import { Limit } from "../../generated/constants";
import { DmaCursorRecord } from "../../generated/DmaCursor";
import { DmaMapping } from "../../generated/DmaMapping";
import { wordAt } from "../../ring/tables";

/** Has the control plane map a window, and returns its address or 0. No other window moves or goes meanwhile. */
declare function mapWindow(file: usize, index: u32): usize;

/** Points the cursor at the part of the mapping that shares a window with `iova`. */
export function enterWindow(cursor: DmaCursorRecord, mapping: DmaMapping, iova: u64): bool {
  const file = mapping.file;
  const shift = <u64>file.shift;
  const index = (mapping.fileOffset + (iova - mapping.iova)) >> shift;
  let host = wordAt<usize>(file.directory, <u32>index);
  if (host === 0) {
    host = mapWindow(file.address, <u32>index);
    if (file.isShortOfWindows) cursor.journal.isShortOfWindows = true;
    if (host === 0) return false;
  }
  const start = max(index << shift, mapping.fileOffset);
  const end = min((index + 1) << shift, mapping.fileOffset + mapping.bytes);
  const skipped = start - mapping.fileOffset;
  cursor.iova = mapping.iova + skipped;
  cursor.bytes = end - start;
  cursor.frameStarts = max<u64>(end - start, Limit.FRAME) - Limit.FRAME;
  cursor.host = host + <usize>(start - (index << shift));
  cursor.dirty = mapping.dirty;
  cursor.firstPage = <u32>(skipped >> Limit.PAGE_SHIFT);
  return true;
}
