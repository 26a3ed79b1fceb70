/** This folder's part of the "splitq" entry point. */
export type { Wire, WirePort } from "./wire.js";
