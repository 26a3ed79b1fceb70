export { createTapWire, type TapWire } from "./tap/wire.js";
