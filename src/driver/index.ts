/** This folder's part of the "splitq" entry point. */
export type { DriverOptions, QueueModel, RssSettings, RssType } from "./config.js";
export type { Port, PortStatistics } from "./control/port.js";
export type { PtpClock } from "./control/ptp.js";
export { ipBytes, macBytes, readIp, readMac } from "./frames/addresses.js";
export { buildFrame, type FrameFields } from "./frames/build.js";
export { mendChecksum } from "./frames/checksum.js";
export type { Burst } from "./packets/burst.js";
export { checkTso, type TsoCheck } from "./packets/check-tso.js";
export { RxFlag } from "./packets/flags.js";
export type { ChecksumVerdict, PacketHeaders, RxMetadata } from "./packets/metadata.js";
export type { TxOffloads } from "./packets/offloads.js";
export type { BurstsOptions, RxQueue, SendAllOptions, TxQueue } from "./queues/queues.js";
export { type AttachedQueues, attachQueues, type SharedQueues } from "./queues/share.js";
