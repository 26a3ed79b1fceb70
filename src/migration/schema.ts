/** A whole NIC's saved state, version 2. Every name and bound here is part of the format: see docs/migration.md. */
import * as z from "zod";
import { VirtioNet } from "../abi/records/bus.js";
import { Limit } from "../abi/records/limits.js";
import { adminSchema } from "../device/admin/state.js";
import { functionStateSchema, progressSchema, verdictShape } from "../device/pci/state/schema.js";
import { DriverLimit } from "../driver/config.js";
import { block, burstSchema, functionId, portSchema } from "../driver/state/schema.js";
import type { Format } from "../saved-state/records.js";
import { bytes, count, drops, halfWord, nanos, upTo, word } from "../saved-state/values.js";

export const NIC_FORMAT: Format = { magic: "SPLITQNC", version: 2, name: "saved NIC" };
export const MAX_APPLICATION_BYTES = 16 << 20;

/** They are checked as a user's are, when the NIC is made. */
const options = z.record(z.string(), z.unknown());

export const nicHeaderSchema = z.strictObject({
  options,
  admin: adminSchema,
  /** The VFs that have a driver, by their function ids. */
  drivers: z.array(z.strictObject({ id: functionId.min(1), options })).max(Limit.VPORTS),
  wire: z.enum(["loopback", "discard", "custom"]),
  clock: nanos,
  /** When the clock read zero, in milliseconds since 1970; null for a user's own clock. */
  epoch: z.number().nullable(),
});

const wireFrame = z.strictObject({
  block,
  /** Its virtio_net_hdr_v1. */
  request: bytes(VirtioNet.HEADER_BYTES, VirtioNet.HEADER_BYTES),
  queue: word,
});

const handoff = z.strictObject({
  ...verdictShape,
  block,
  worker: upTo(Limit.WORKERS - 1),
  function: functionId,
  queue: halfWord,
});

const card = z.strictObject({
  drops,
  incoming: z.array(wireFrame.extend({ mtu: word, segments: word, dropped: drops.keyType.nullable() })),
  incomingProgress: progressSchema,
  /** By worker. */
  outgoing: z.array(z.array(wireFrame)).max(Limit.WORKERS),
  /** Frames on their way from one worker to the Rx queue of another. */
  handoffs: z.array(handoff),
});

const savedFunction = z.strictObject({
  id: functionId,
  device: functionStateSchema,
  recoveries: count,
  ports: z.array(portSchema).max(DriverLimit.PORTS),
});

export const nicStateSchema = z.strictObject({
  /** It replaces the header's. */
  admin: adminSchema,
  functions: z.array(savedFunction).max(Limit.VPORTS),
  /** The VFs that have no driver. */
  idle: z
    .array(functionStateSchema.pick({ counts: true, violations: true }).extend({ id: functionId }))
    .max(Limit.VPORTS),
  card,
  bursts: z.array(burstSchema),
  application: bytes(0, MAX_APPLICATION_BYTES),
});

export type NicHeader = z.infer<typeof nicHeaderSchema>;
export type SavedNic = z.infer<typeof nicStateSchema>;
export type SavedDriver = z.infer<typeof savedFunction>;
export type SavedCard = z.infer<typeof card>;
export type SavedWireFrame = z.infer<typeof wireFrame>;
