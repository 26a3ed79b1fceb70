// What the control plane may call. src/engine/exports/device.ts has the same list with its types.
export { dmaRead, dmaWrite, drainInboxes, settleTx, stopRxQueue, stopTxQueue } from "./control";
export { raiseFromControl, writeInterruptControl } from "./interrupts";
export { nanosUntilDue, poll, prepareToSleep, run, sleep } from "./run";
export { findSlot } from "./switch/key-table";
export { findEntry } from "./switch/route";
export { admit } from "./tx/pacer";
