import { defineRecord } from "../layout.js";

/** Room for this many windows is set aside at most, which is half of the engine's memory. */
export const MAX_SLOTS = 1024;
/** A guest keeps this part of its share of the slots mapped between two polls. The rest is for what the next poll touches. */
export const KEPT_PART = 0.75;
export const MAX_KEPT_WINDOWS = MAX_SLOTS * KEPT_PART;

/** A file of guest RAM that is mapped into the engine's memory one window at a time, when the device first needs each. */
export const WindowedFile = defineRecord(
  "WindowedFile",
  {},
  {
    /** For each window of the file, its address while it is mapped; otherwise 0. */
    directory: "ptr",
    /** A window has two to this power bytes. */
    shift: "u32",
    /** The control plane wants to evict windows, which it may do only between two polls. */
    isShortOfWindows: "bool",
  },
);
