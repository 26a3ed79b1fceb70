import { defineRecord } from "../layout.js";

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
