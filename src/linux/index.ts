export { createInterfaceWire, createXdpWire, type InterfaceWire, type XdpWire } from "./interface/wire.js";
export type { MemifOptions } from "./memif/options.js";
export { createMemifWire, type MemifWire } from "./memif/wire.js";
export { createTapWire, type TapWire } from "./tap/wire.js";
