/** The framing of every saved state: a magic number and a version, then records that each carry a size and a checksum. */

import type * as z from "zod";
import { defineStruct } from "../abi/layout.js";
import { join } from "../abi/lists.js";
import { DeviceError } from "../engine/errors.js";
import { decodeText, encodeUtf8 } from "../engine/host.js";
import { ensure } from "../engine/validation.js";
import { crc32 } from "./crc32.js";

export const Preamble = defineStruct("Preamble", {}, 12, { magic: [0, 8], version: [8, "u32"] });
const RecordHeader = defineStruct("RecordHeader", {}, 8, { type: [0, "u32"], size: [4, "u32"] });
const CHECKSUM_BYTES = 4;

export const RecordType = { HEADER: 1, STATE: 2, MEMORY: 3, ACCEPT: 4, COMMIT: 5, REFUSE: 6 } as const;
export const MAX_RECORD_BYTES = 64 << 20;

export interface Format {
  /** Eight ASCII letters. */
  readonly magic: string;
  /** The one that this release writes. It reads every earlier one too. */
  readonly version: number;
  readonly name: string;
}

export interface SavedRecord {
  readonly type: number;
  readonly payload: Uint8Array;
}

export function encodeJson(value: unknown): Uint8Array {
  return encodeUtf8(JSON.stringify(value));
}

export function decodeJson<T>(schema: z.ZodType<T>, payload: Uint8Array): T {
  let value: unknown;
  try {
    value = JSON.parse(decodeText(payload, "utf-8", { fatal: true }));
  } catch {
    throw new DeviceError("EINVAL", "a record of the saved state is not JSON");
  }
  // Compiling a parser would take longer than the one parse, and traffic is paused meanwhile.
  const result = schema.safeParse(value, { jitless: true });
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new DeviceError(
    "EINVAL",
    `the saved state is wrong at ${issue?.path.join(".") || "its top"}: ${issue?.message}`,
  );
}

export function hasMagic(bytes: Uint8Array, { magic }: Format): boolean {
  return [...magic].every((letter, at) => bytes[at] === letter.charCodeAt(0));
}

/** A record's checksum also covers all that came before it, so none can be left out, repeated or moved. */
export class RecordWriter {
  #preamble: Uint8Array;
  #checksum = 0;

  constructor({ magic, version }: Format) {
    this.#preamble = Preamble.encode({ magic: encodeUtf8(magic), version });
  }

  /** The first record comes with the preamble. */
  record(type: number, ...payload: Uint8Array[]): Uint8Array {
    const size = payload.reduce((total, { length }) => total + length, 0);
    if (size > MAX_RECORD_BYTES) {
      throw new DeviceError("ENOSPC", `a record of ${size} bytes is over the limit of ${MAX_RECORD_BYTES}`);
    }
    const header = RecordHeader.encode({ type, size });
    const bytes = join([this.#preamble, header, ...payload, new Uint8Array(CHECKSUM_BYTES)]);
    const end = bytes.length - CHECKSUM_BYTES;
    this.#preamble = new Uint8Array();
    this.#checksum = crc32(bytes.subarray(0, end), this.#checksum);
    new DataView(bytes.buffer).setUint32(end, this.#checksum, true);
    return bytes;
  }
}

/** Takes a stream in chunks of any size. It holds no more than it was given, whatever size a record claims. */
export class RecordReader {
  /** Known once the preamble has come. */
  version: number | undefined;
  #buffer = new Uint8Array();
  #start = 0;
  #end = 0;
  #checksum = 0;

  constructor(readonly format: Format) {}

  get unread(): number {
    return this.#end - this.#start;
  }

  push(chunk: Uint8Array): void {
    // Records that were handed out are views of the buffer, so it is never written twice.
    if (this.#end + chunk.length > this.#buffer.length) {
      const rest = this.#peek(this.unread);
      this.#buffer = new Uint8Array(2 * rest.length + chunk.length);
      this.#buffer.set(rest);
      [this.#start, this.#end] = [0, rest.length];
    }
    this.#buffer.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  /** Undefined until a whole record has come. Damage throws, and throws again on every later call. */
  next(): SavedRecord | undefined {
    if (this.version === undefined) this.#readPreamble();
    if (this.version === undefined || this.unread < RecordHeader.bytes) return undefined;
    const { type, size } = RecordHeader.decode(this.#buffer, this.#start);
    ensure(size <= MAX_RECORD_BYTES, `a record claims ${size} bytes, and the limit is ${MAX_RECORD_BYTES}`);
    const covered = RecordHeader.bytes + size;
    if (this.unread < covered + CHECKSUM_BYTES) return undefined;
    const bytes = this.#peek(covered);
    const checksum = crc32(bytes, this.#checksum);
    const stated = new DataView(this.#buffer.buffer).getUint32(this.#start + covered, true);
    ensure(checksum === stated, `the ${this.format.name} is damaged: a checksum is wrong`);
    this.#checksum = checksum;
    this.#start += covered + CHECKSUM_BYTES;
    return { type, payload: bytes.subarray(RecordHeader.bytes) };
  }

  #peek(length: number): Uint8Array {
    return this.#buffer.subarray(this.#start, this.#start + length);
  }

  #readPreamble(): void {
    if (this.unread < Preamble.bytes) return;
    const { format } = this;
    const { magic, version } = Preamble.decode(this.#buffer, this.#start);
    ensure(hasMagic(magic, format), `this is not a ${format.name}: it does not start with ${format.magic}`);
    ensure(
      version >= 1 && version <= format.version,
      `the ${format.name} has format version ${version}, and this release reads up to version ${format.version}`,
    );
    this.#checksum = crc32(this.#peek(Preamble.bytes));
    this.#start += Preamble.bytes;
    this.version = version;
  }
}
