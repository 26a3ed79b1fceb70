/** DEVICE_FEATURE, MIG_DATA_READ and MIG_DATA_WRITE. */

import type { PciFunction } from "../../device/pci/function.js";
import { Feature, FeatureFlag, serveFeature } from "../../device/pci/state/feature.js";
import { migrationOf } from "../../device/pci/state/machine.js";
import { FeatureHeader, fieldsOf, invalid, MAX_TRANSFER_BYTES, MigrationData, type Reply } from "./protocol.js";

export function useFeature(pciFunction: PciFunction, request: Buffer): Reply {
  const { argsz, flags } = fieldsOf(FeatureHeader, request);
  // The room that the client claims bounds the dirty bitmap that the device builds.
  const header = FeatureHeader.encode({ argsz: Math.min(argsz, MAX_TRANSFER_BYTES), flags });
  const reply = serveFeature(pciFunction, Buffer.concat([header, request.subarray(FeatureHeader.bytes)]));
  // Only these have something to tell; the specification has the others answered with their request.
  const hasResult = flags & FeatureFlag.GET || (flags & FeatureFlag.INDEX_MASK) === Feature.LOGGING_START;
  return { payload: hasResult && !(flags & FeatureFlag.PROBE) ? reply : request };
}

export function readState(pciFunction: PciFunction, request: Buffer, maxTransferBytes: number): Reply {
  const { argsz, size } = fieldsOf(MigrationData, request);
  if (size > Math.min(maxTransferBytes, argsz - MigrationData.bytes)) throw invalid(`no room for ${size} bytes`);
  const data = migrationOf(pciFunction).read(size);
  const fields = MigrationData.encode({ argsz: MigrationData.bytes + data.length, size: data.length });
  return { payload: Buffer.concat([fields, data]) };
}

export function writeState(pciFunction: PciFunction, request: Buffer): void {
  const { size } = fieldsOf(MigrationData, request);
  const data = request.subarray(MigrationData.bytes);
  if (size !== data.length) throw invalid(`a write of ${size} bytes came with ${data.length}`);
  migrationOf(pciFunction).write(Uint8Array.from(data));
}
