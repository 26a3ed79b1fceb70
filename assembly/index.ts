// What the control plane may call. src/engine/exports.ts has the same list with its types.
export { dmaRead, dmaWrite, drainInboxes, settleTx, stopRxQueue, stopTxQueue } from "./device/control";
export { raiseFromControl, writeInterruptControl } from "./device/interrupts";
export { nanosUntilDue, poll, prepareToSleep, run, sleep } from "./device/run";
export { findSlot } from "./device/switch/key-table";
export { findEntry } from "./device/switch/route";
export { admit } from "./device/tx/pacer";
export { appendFragment, appendPacket, flatBytes, freePackets } from "./driver/burst";
export { flushCaches, pieceBytes, releaseBuffer, takeBuffer } from "./driver/lcore";
export { abandonSender, primeCompletionRing, primeSender, reap } from "./driver/reap";
export { abandonBufferRing, clearRefillQueue, primeBufferRing } from "./driver/refill";
export { primeReceiver, receive } from "./driver/rx";
export { descriptorsPerSegment, passesLinuxCheck } from "./driver/tso-check";
export { send } from "./driver/tx";
export { copyAndSum, sum } from "./packet/checksum";
export { copy } from "./packet/copy";
export { sealMerge } from "./packet/merge";
export { toeplitz } from "./packet/toeplitz";
export { inspect, settle } from "./packet/verify";
export { ringDoorbell } from "./ring/doorbell";
export {
  commitEntry,
  entrySpan,
  peekEntry,
  publishEntries,
  releaseEntries,
  request,
  reserveEntry,
  skipEntry,
} from "./ring/exports";
