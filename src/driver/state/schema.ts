/** The driver's part of a saved NIC. Every name and bound here is part of the format: see docs/migration.md. */
import * as z from "zod";
import { FlowTx, Idpf, RxCompletion } from "../../abi/descriptors.js";
import { Limit } from "../../abi/records/limits.js";
import { bytes, count, drops, halfWord, mac, nanos, upTo, word } from "../../saved-state/values.js";
import { DriverLimit } from "../config.js";
import { mtuSchema, rssSchema } from "../options.js";

/** The address of a piece of memory that a MEMORY record has brought. */
export const block = count;
const blocks = z.array(block).max(DriverLimit.FRAGMENTS);
const slots = z.array(halfWord).max(DriverLimit.MAX_RING);
const packedSlots = bytes(0, DriverLimit.MAX_RING * Uint16Array.BYTES_PER_ELEMENT);
const position = { next: halfWord, phase: upTo(1) };
const queueNumbers = z.array(upTo(DriverLimit.QUEUES - 1)).max(DriverLimit.QUEUES);

export const functionId = upTo(Limit.VPORTS);

const sender = z.strictObject({
  running: z.boolean(),
  /** The first slot that the device has not reported, and the descriptors from there on. */
  head: halfWord,
  descriptors: bytes(0, DriverLimit.MAX_RING * FlowTx.bytes),
  sinceReport: word,
  /** Under flow scheduling the free tags; in the single-queue model the slots that asked for a report. */
  tags: packedSlots,
  /** Packets that are not completed, by tag or by last slot. */
  inFlight: z.array(z.strictObject({ index: halfWord, blocks, halfDone: z.boolean() })).max(DriverLimit.MAX_RING),
  sent: count,
  completed: count,
  softwareSegmented: count,
  flattened: count,
  ruleMisses: count,
  drops,
});

const receiver = z.strictObject({
  ...position,
  running: z.boolean(),
  /** The descriptors that the driver has not read, and for each the contents of its header and payload buffer. */
  descriptors: bytes(0, DriverLimit.MAX_RING * RxCompletion.bytes),
  headers: z.array(block.nullable()).max(DriverLimit.MAX_RING),
  payloads: z.array(block).max(DriverLimit.MAX_RING),
  /** For each of its buffer queues, the ids that wait for a buffer. */
  unposted: z.array(slots).max(2),
  /** From version 2 on. */
  starved: count.optional(),
  drops,
});

const bufferRing = z.strictObject({
  next: halfWord,
  /** Slots before `next` that the tail does not cover yet. */
  unannounced: halfWord,
  /** The id in each slot; none in the single-queue model. */
  ids: packedSlots,
});

const settings = z.strictObject({
  mtu: mtuSchema,
  promiscuous: z.boolean(),
  loopback: z.boolean(),
  macs: z.array(mac).max(0xffff),
  vlan: z.strictObject({ strip: z.boolean(), insert: z.boolean() }),
  rss: z.strictObject({
    key: bytes(DriverLimit.MIN_RSS_KEY, Idpf.RSS_KEY_LEN),
    table: queueNumbers.element.array().min(1).max(Limit.RSS_TABLE),
    types: rssSchema.shape.types.unwrap(),
  }),
  stopped: z.strictObject({ tx: queueNumbers, rx: queueNumbers }),
});

export const portSchema = z.strictObject({
  settings,
  senders: z.array(sender).max(DriverLimit.QUEUES),
  completionRings: z.array(z.strictObject(position)).max(DriverLimit.QUEUES),
  receivers: z.array(receiver).max(DriverLimit.QUEUES),
  feeds: z.array(bufferRing).max(2 * DriverLimit.QUEUES),
});

const packet = z.strictObject({
  blocks,
  offloads: z.strictObject({
    checksum: z.boolean(),
    mss: halfWord.optional(),
    departure: nanos.optional(),
    vlan: halfWord.optional(),
    outerVlan: halfWord.optional(),
  }),
  /** Segments that the driver has cut from it and sent. */
  segmentsSent: upTo(Limit.SUPER_FRAME),
  /** Its Rx descriptor in the split-queue layout. */
  descriptor: bytes(RxCompletion.bytes, RxCompletion.bytes),
  /** From version 2 on: the whole of the descriptor's timestamp. */
  timestamp: z.number().optional(),
});

export const burstSchema = z.strictObject({
  function: functionId,
  capacity: halfWord,
  packets: z.array(packet).max(DriverLimit.BURST),
});

export type SavedPort = z.infer<typeof portSchema>;
export type SavedSender = z.infer<typeof sender>;
export type SavedReceiver = z.infer<typeof receiver>;
export type SavedBufferRing = z.infer<typeof bufferRing>;
export type SavedBurst = z.infer<typeof burstSchema>;
