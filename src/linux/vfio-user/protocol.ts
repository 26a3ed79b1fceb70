import { defineStruct } from "../../abi/layout.js";
import { SystemError } from "../system.js";

export const Command = {
  version: 1,
  dmaMap: 2,
  dmaUnmap: 3,
  getInfo: 4,
  getRegionInfo: 5,
  getRegionIoFds: 6,
  getIrqInfo: 7,
  setIrqs: 8,
  regionRead: 9,
  regionWrite: 10,
  reset: 13,
  regionWriteMulti: 15,
  feature: 16,
  migrationRead: 17,
  migrationWrite: 18,
} as const;

export const HEADER = { id: 0, command: 2, size: 4, flags: 8, error: 12, bytes: 16 } as const;
export const HeaderFlag = { typeMask: 0xf, reply: 0x1, noReply: 0x10, error: 0x20 } as const;

/** The most data in one read or write. */
export const MAX_TRANSFER_BYTES = 1 << 20;
/** Room for the largest fixed part of a payload. */
const MAX_FIELD_BYTES = 32;
export const MAX_MESSAGE_BYTES = HEADER.bytes + MAX_FIELD_BYTES + MAX_TRANSFER_BYTES;

/** A received message. Its payload is valid until the next one is taken. */
export interface Message {
  readonly id: number;
  readonly command: number;
  readonly flags: number;
  readonly error: number;
  readonly payload: Buffer;
  /** A handler removes the descriptors that it keeps; the rest are closed. */
  readonly fds: number[];
}

/** What a successful command answers. The descriptors stay open. */
export interface Reply {
  readonly payload: Uint8Array;
  readonly fds?: readonly number[];
}

export const EMPTY_REPLY: Reply = { payload: new Uint8Array(0) };

export function invalid(message: string): SystemError {
  return new SystemError("EINVAL", message);
}

interface Struct<Values> {
  readonly bytes: number;
  decode(source: Uint8Array): Values;
}

export function checkLength(payload: Buffer, least: number): void {
  if (payload.length < least) throw invalid(`the payload has ${payload.length} of ${least} bytes`);
}

/** The fields that open a request. If `argsz` is one of them, it must leave room for them all. */
export function fieldsOf<Values extends object>(struct: Struct<Values>, payload: Buffer): Values {
  checkLength(payload, struct.bytes);
  const values = struct.decode(payload);
  if ("argsz" in values && Number(values.argsz) < struct.bytes) {
    throw invalid(`argsz is ${values.argsz}, and must be ${struct.bytes} or more`);
  }
  return values;
}

export const Version = defineStruct("Version", {}, 4, { major: [0, "u16"], minor: [2, "u16"] });
export const DmaMap = defineStruct("DmaMap", {}, 32, {
  argsz: [0, "u32"],
  flags: [4, "u32"],
  offset: [8, "u64"],
  iova: [16, "u64"],
  length: [24, "u64"],
});
export const DmaUnmap = defineStruct("DmaUnmap", {}, 24, {
  argsz: [0, "u32"],
  flags: [4, "u32"],
  iova: [8, "u64"],
  length: [16, "u64"],
});
export const DeviceInfo = defineStruct("DeviceInfo", {}, 16, {
  argsz: [0, "u32"],
  flags: [4, "u32"],
  regions: [8, "u32"],
  irqs: [12, "u32"],
});
export const RegionInfo = defineStruct("RegionInfo", {}, 32, {
  argsz: [0, "u32"],
  flags: [4, "u32"],
  index: [8, "u32"],
  capability: [12, "u32"],
  size: [16, "u64"],
  offset: [24, "u64"],
});
/** The sparse mmap capability, with one area. */
export const SparseArea = defineStruct("SparseArea", {}, 32, {
  id: [0, "u16"],
  version: [2, "u16"],
  next: [4, "u32"],
  areas: [8, "u32"],
  reserved: [12, "u32"],
  offset: [16, "u64"],
  size: [24, "u64"],
});
/** Serves both GET_IRQ_INFO and GET_REGION_IO_FDS. */
export const IndexInfo = defineStruct("IndexInfo", {}, 16, {
  argsz: [0, "u32"],
  flags: [4, "u32"],
  index: [8, "u32"],
  count: [12, "u32"],
});
export const SetIrqs = defineStruct("SetIrqs", {}, 20, {
  argsz: [0, "u32"],
  flags: [4, "u32"],
  index: [8, "u32"],
  start: [12, "u32"],
  count: [16, "u32"],
});
export const RegionAccess = defineStruct("RegionAccess", {}, 16, {
  offset: [0, "u64"],
  region: [8, "u32"],
  count: [12, "u32"],
});
export const WriteMulti = defineStruct("WriteMulti", {}, 8, { writes: [0, "u64"] });
export const FeatureHeader = defineStruct("FeatureHeader", {}, 8, { argsz: [0, "u32"], flags: [4, "u32"] });
export const MigrationData = defineStruct("MigrationData", {}, 8, { argsz: [0, "u32"], size: [4, "u32"] });

export const DmaFlag = { readable: 0x1, writable: 0x2, mmap: 0x4 } as const;
export const UNMAP_ALL = 0x2;
export const Region = { registers: 0, msix: 2, config: 7, count: 9 } as const;
export const IrqIndex = { msix: 2, count: 5 } as const;
export const IrqFlag = { none: 0x1, bool: 0x2, eventfd: 0x4, trigger: 0x20 } as const;
