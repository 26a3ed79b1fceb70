/** Reads either kind of saved state without loading it. */

import type { FunctionHeader, SavedFunction } from "../device/pci/state/schema.js";
import { FUNCTION_FORMAT, FunctionStream } from "../device/pci/state/stream.js";
import { BlockStore } from "../driver/state/memory.js";
import { decodeJson, hasMagic } from "../saved-state/records.js";
import { type NicHeader, nicHeaderSchema, nicStateSchema, type SavedNic } from "./schema.js";
import { readSnapshot } from "./snapshot-records.js";

export type Contents = { readonly version: number; readonly bytes: number } & (
  | { readonly kind: "function"; readonly header: FunctionHeader; readonly state: SavedFunction }
  | { readonly kind: "nic"; readonly header: NicHeader; readonly state: SavedNic; readonly packetBytes: number }
);

export function readContents(saved: Uint8Array): Contents {
  const bytes = saved.length;
  if (hasMagic(saved, FUNCTION_FORMAT)) {
    const stream = new FunctionStream();
    stream.push(saved);
    return { kind: "function", version: stream.reader.version ?? 0, bytes, ...stream.finish() };
  }
  const { version, header, memory, state } = readSnapshot(saved);
  const store = new BlockStore();
  for (const { payload } of memory) store.take(payload);
  return {
    kind: "nic",
    version,
    bytes,
    packetBytes: [...store.blocks.values()].reduce((total, { length }) => total + length, 0),
    header: decodeJson(nicHeaderSchema, header.payload),
    state: decodeJson(nicStateSchema, state.payload),
  };
}
