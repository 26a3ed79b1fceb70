// What the control plane may call. src/engine/exports/packet.ts has the same list with its types.
export { copyAndSum, sum } from "./checksum";
export { copy } from "./copy";
export { sealMerge } from "./merge";
export { toeplitz } from "./toeplitz";
export { inspect, settle } from "./verify";
