import { arrayOf, defineRecord, ref } from "../layout.js";
import { Ring } from "./bus.js";
import { WindowedFile } from "./windows.js";

export const Access = { READ: 1, WRITE: 2 } as const;

export const DmaMapping = defineRecord(
  "DmaMapping",
  {},
  {
    iova: "u64",
    bytes: "u64",
    host: "ptr",
    access: "u32",
    /** One bit for each 4 KiB page of this mapping while dirty logging is on; otherwise 0. */
    dirty: "ptr",
    /** In place of `host`, for RAM that is mapped by windows. */
    file: ref(WindowedFile),
    fileOffset: "u64",
  },
);

/** Mappings sorted by address. `epoch` changes with any edit, which empties the cursors' caches. */
export const DmaTable = defineRecord("DmaTable", {}, { entries: "ptr", count: "u32", epoch: "u32" });

export const JournalEntry = defineRecord("JournalEntry", {}, { bitmap: "ptr", firstPage: "u32", lastPage: "u32" });

export const Journal = { ENTRIES: 512 } as const;

/** Pages that one thread has written and not yet marked dirty. */
export const WriteJournal = defineRecord(
  "WriteJournal",
  { methodsIn: "device/dma/write-journal" },
  { count: "u32", isShortOfWindows: "bool", entries: arrayOf(JournalEntry, Journal.ENTRIES) },
);

/** One user's way into a DMA table, with the mapping that it hit last. */
export const DmaCursor = defineRecord(
  "DmaCursor",
  { methodsIn: "device/dma/cursor" },
  {
    iova: "u64",
    bytes: "u64",
    /** For hot loops: any one frame fits if it starts fewer than this many bytes into the mapping. */
    frameStarts: "u64",
    host: "ptr",
    dirty: "ptr",
    /** The bit in `dirty` of the page at `iova`. It is 0 unless the cursor is in a window. */
    firstPage: "u32",
    epoch: "u32",
    access: "u32",
    table: ref(DmaTable),
    journal: ref(WriteJournal),
  },
);

/** A descriptor ring in the driver's memory. */
export const DmaRing = defineRecord(
  "DmaRing",
  { methodsIn: "device/dma/ring" },
  {
    position: Ring,
    /** The whole ring's address, if it lies in one mapping whose writes are not logged; otherwise 0. */
    host: "ptr",
    /** A run of slots that lie side by side from `position` on: the first, the next to use, and the end. All 0 between polls. */
    runStart: "ptr",
    slot: "ptr",
    runEnd: "ptr",
    /** One more than the index of the first descriptor that is written but not yet published; 0 if none is. */
    hidden: "u32",
    base: "u64",
    cursor: DmaCursor,
  },
);
