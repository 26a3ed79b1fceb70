import { ensure, isBytes } from "../engine/validation.js";
import { RecordReader, RecordType, type SavedRecord } from "../saved-state/records.js";
import { NIC_FORMAT } from "./schema.js";

interface SnapshotRecords {
  readonly version: number;
  readonly header: SavedRecord;
  readonly memory: readonly SavedRecord[];
  readonly state: SavedRecord;
}

/** Checks every checksum before anything is built. */
export function readSnapshot(snapshot: Uint8Array): SnapshotRecords {
  ensure(isBytes(snapshot), "a snapshot must be a Uint8Array");
  const reader = new RecordReader(NIC_FORMAT);
  const records: SavedRecord[] = [];
  reader.push(snapshot);
  for (let record = reader.next(); record; record = reader.next()) records.push(record);
  const end = records.findIndex(({ type }) => type === RecordType.STATE);
  const [header, state] = [records[0], records[end]];
  ensure(reader.version && header && state, "the saved NIC is cut short");
  ensure(end === records.length - 1 && reader.unread === 0, "bytes follow the end of the saved NIC");
  return { version: reader.version, header, memory: records.slice(1, end), state };
}
