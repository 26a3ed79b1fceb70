// What the control plane may call. src/engine/exports/driver.ts has the same list with its types.
export { appendFragment, appendPacket, askOffloads, dispatchPackets, freePackets } from "./burst";
export { findFlags, findHeader } from "./describe";
export { flatBytes, resizePacket } from "./edit";
export { checkSeals, flushCaches, pieceBytes, releaseBuffer, takeBuffer } from "./lcore";
export { abandonSender, primeCompletionRing, primeSender, reap } from "./reap";
export { abandonBufferRing, clearRefillQueue, describeBuffer, primeBufferRing } from "./refill";
export { primeReceiver, receive } from "./rx";
export { peekBuffers } from "./rx-ring";
export { descriptorsPerSegment, passesLinuxCheck } from "./tso-check";
export { send } from "./tx";
export { bufferBytesOf } from "./tx-descriptors";
