import * as z from "zod";
import { MemifLimit } from "../../abi/records/links/memif.js";
import { ensure, integer, validate } from "../../engine/validation.js";
import { SECRET_BYTES } from "./messages.js";

/** What `createMemifWire` takes. */
export interface MemifOptions {
  /** The path of the Unix socket. A leading "@" makes the rest an abstract name, as DPDK's are by default. */
  socket: string;
  /** The server listens, and the client makes the shared memory. Default "client". */
  role?: "client" | "server";
  /** Which of the socket's interfaces this is. Default 0. */
  id?: number;
  /** Up to 23 bytes that the client must present. By default a server takes any client. */
  secret?: string;
  /** Rings each way, 1 to 16: what a client asks for (default 1), or the most that a server takes (default 16). */
  queues?: number;
  /** A client's slots in each ring: a power of two from 8 to 16,384. Default 1024. */
  ringSize?: number;
  /** A client's bytes for each slot, 128 to 65,535. A longer frame takes several slots. Default 1536. */
  bufferSize?: number;
  /** Never sleeps, and so never asks the peer for an interrupt. By default the card sleeps when it is idle. */
  polling?: boolean;
  /** A server maps memory that its client could shrink, which would end this process. DPDK's zero-copy client needs it. */
  allowUnsealed?: boolean;
}

export type MemifConfig = Readonly<Required<MemifOptions>>;

/** Of all of a connection's regions: half of what a card can address. */
export const MAX_REGION_BYTES = 2 ** 31;

const RING_SIZE = { least: 8, most: 2 ** MemifLimit.LOG2_RING_SIZE, usual: 1024 } as const;
/** The usual size just holds a full frame with two tags. Such frames then lie close together, which is faster between cores. */
const BUFFER_SIZE = { least: 128, most: 0xffff, usual: 1536 } as const;
/** Half of the memory, which leaves room for the rings and for padding. */
const MAX_BUFFER_BYTES = MAX_REGION_BYTES / 2;

const schema = z.strictObject({
  socket: z.string({ error: "must be the path of a Unix socket" }),
  role: z.enum(["client", "server"]).default("client"),
  id: integer(0, 2 ** 32 - 1).default(0),
  secret: z
    .string()
    .refine((text) => Buffer.byteLength(text) < SECRET_BYTES && !text.includes("\0"), {
      error: `must have ${SECRET_BYTES - 1} bytes at most, and no zero`,
    })
    .default(""),
  queues: integer(1, MemifLimit.QUEUES).optional(),
  ringSize: integer(RING_SIZE.least, RING_SIZE.most)
    .refine((size) => Number.isInteger(Math.log2(size)), { error: "must be a power of two" })
    .optional(),
  bufferSize: integer(BUFFER_SIZE.least, BUFFER_SIZE.most).optional(),
  polling: z.boolean().default(false),
  allowUnsealed: z.boolean().default(false),
});

export function parseMemifOptions(options: MemifOptions): MemifConfig {
  const given = validate(schema, options, "options");
  const isClient = given.role === "client";
  const { queues = isClient ? 1 : MemifLimit.QUEUES } = given;
  const { ringSize = RING_SIZE.usual, bufferSize = BUFFER_SIZE.usual } = given;
  for (const name of ["ringSize", "bufferSize"] as const) {
    ensure(isClient || given[name] === undefined, `${name}: the client chooses it, not the server`, RangeError);
  }
  const problem = `bufferSize: the buffers of all rings may have ${MAX_BUFFER_BYTES} bytes at most`;
  ensure(2 * queues * ringSize * bufferSize <= MAX_BUFFER_BYTES, problem, RangeError);
  return { ...given, queues, ringSize, bufferSize };
}
