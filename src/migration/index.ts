export type { RestoredNic, RestoreOptions } from "./arrival.js";
export type { MigrationStream } from "./channel.js";
export type { SaveOptions } from "./departure.js";
export { MigrationError } from "./error.js";
export { type MigrateOptions, type MigrationReport, migrateNic, type ReceiveOptions, receiveNic } from "./live.js";
export { restoreNic, snapshotNic } from "./snapshot.js";
export { type BusRange, type MigrationStateName, type VfioDevice, vfioDevice } from "./vfio.js";
