/** A function's saved state, version 2. Every name and bound here is part of the format: see docs/migration.md. */
import * as z from "zod";
import { FlowTx, Idpf } from "../../../abi/descriptors.js";
import { Ptype } from "../../../abi/packet-types.js";
import { Limit } from "../../../abi/records/limits.js";
import { Ptp } from "../../../abi/records/ptp.js";
import { Coalescing } from "../../../abi/records/queues.js";
import { Itr, type MailboxRegister, PfMailbox, Register } from "../../../abi/registers.js";
import { RxQueueInfo, TxQueueInfo } from "../../../abi/virtchnl-messages.js";
import { bytes, count, drops, halfWord, longWord, mac, mask, nanos, upTo, word } from "../../../saved-state/values.js";
import { MAX_WAITING_REPLIES } from "../../virtchnl/mailbox.js";
import { vportExtrasSchema } from "../../vport/extras-state.js";
import { Increment } from "../ptp-clock.js";

/** The shortest frame, less the three tags that can be stripped from it. */
export const SHORTEST_FRAME = Limit.MIN_FRAME - 12;
export const PHASES = ["reset", "versioned", "negotiated"] as const;
export const CAPABILITY_WORDS = ["csumCaps", "segCaps", "hsplitCaps", "rscCaps", "rssCaps", "otherCaps"] as const;

const traffic = z.strictObject({ packets: count, bytes: count, multicast: count, broadcast: count });
const counts = z.strictObject({
  tx: traffic,
  rx: traffic,
  txDrops: drops,
  rxDrops: drops,
  segmented: count,
  tagsIgnored: count.default(0),
  coalesced: count,
});

/** What the device has found out about a frame that it has not delivered yet. */
export const verdictShape = {
  packetType: upTo(Ptype.PLAIN_COUNT - 1),
  status: halfWord,
  hasUdpChecksum: z.boolean(),
  hash: word,
  vlan: halfWord,
  outerVlan: halfWord.nullable(),
};

/** How far a packet had come when it was pushed back: segments sent, and the vports that have the next one. */
export const progressSchema = z.strictObject({
  segments: upTo(Limit.SUPER_FRAME),
  served: z.array(mac).max(Limit.VPORTS),
});

const queueShape = {
  id: halfWord,
  enabled: z.boolean(),
  interrupt: z.strictObject({ vector: halfWord, interval: word }).nullable(),
  head: halfWord,
  phase: upTo(1),
  tail: word,
};
const txInfo = bytes(TxQueueInfo.bytes, TxQueueInfo.bytes).nullable();
const rxInfo = bytes(RxQueueInfo.bytes, RxQueueInfo.bytes).nullable();
const mdd = { halted: z.boolean(), violations: word };
const worker = upTo(Limit.WORKERS - 1).nullable();

const txQueue = z.strictObject({
  ...queueShape,
  ...mdd,
  info: txInfo,
  traffic,
  segmented: count,
  tagsIgnored: count.default(0),
  progress: progressSchema,
  paced: z
    .array(z.strictObject({ due: nanos, descriptors: bytes(FlowTx.bytes, FlowTx.bytes * Limit.PACKET_DESCRIPTORS) }))
    .max(Idpf.MAX_DESCS),
});

const merged = z.strictObject({
  ...verdictShape,
  frame: bytes(SHORTEST_FRAME, Coalescing.BYTES),
  segments: halfWord.min(1),
  segmentBytes: halfWord,
});

const rxQueue = z.strictObject({
  ...queueShape,
  ...mdd,
  info: rxInfo,
  traffic,
  coalesced: count,
  merged: z.array(merged).max(Coalescing.FLOWS),
});

const completionQueue = z.strictObject({ ...queueShape, info: txInfo, worker });
const bufferQueue = z.strictObject({ ...queueShape, info: rxInfo, worker, mostPosted: halfWord, violations: word });

const vport = z.strictObject({
  id: halfWord,
  mac,
  enabled: z.boolean(),
  shape: z.strictObject({
    txqModel: halfWord,
    rxqModel: halfWord,
    defaultRxQ: halfWord,
    numRxQ: upTo(Limit.QUEUES),
    rssAlgorithm: word,
  }),
  rss: z.strictObject({
    key: bytes(Idpf.RSS_KEY_LEN, Idpf.RSS_KEY_LEN),
    table: z.array(word).length(Limit.RSS_TABLE),
    hashTypes: mask,
  }),
  macs: z.array(mac).max(0xffff),
  promiscuous: halfWord,
  loopback: z.boolean(),
  ...vportExtrasSchema.shape,
  /** Its drops, and the traffic of queues that it no longer has. */
  counts,
  tx: z.array(txQueue).max(Limit.QUEUES),
  rx: z.array(rxQueue).max(Limit.QUEUES),
  completionQueues: z.array(completionQueue).max(Limit.QUEUES),
  bufferQueues: z.array(bufferQueue).max(2 * Limit.QUEUES),
});

const vector = z.strictObject({
  allocated: z.boolean(),
  enabled: z.boolean(),
  causes: upTo((2 << Itr.NONE) - 1),
  intervals: z.array(upTo(Register.PF_GLINT_ITR_INTERVAL_M)).length(Itr.NONE),
});

const message = z.strictObject({
  op: word,
  status: word,
  parameter: word,
  cookie: word,
  payload: bytes(0, 0xffff),
});

const ptpClock = z.strictObject({
  origin: nanos,
  nanos: longWord,
  increment: z.int().min(Number(Increment.LEAST)).max(Number(Increment.MOST)),
  epoch: z.number().min(0).max(Number.MAX_SAFE_INTEGER).nullable(),
  captured: longWord,
  latches: z.array(z.strictObject({ index: upTo(Ptp.LATCHES - 1), nanos: longWord })).max(Ptp.LATCHES),
});

/** What a destination must match. It is sent first, so that a wrong one refuses while the source still runs. */
export const functionHeaderSchema = z.strictObject({
  kind: z.enum(["pf", "vf"]),
  queues: halfWord,
  vports: halfWord,
  vectors: halfWord,
  capabilities: z.record(z.enum(CAPABILITY_WORDS), mask),
});

export const functionStateSchema = z.strictObject({
  clock: nanos,
  workers: upTo(Limit.WORKERS),
  phase: z.enum(PHASES),
  capabilities: functionHeaderSchema.shape.capabilities,
  linkUp: z.boolean(),
  mailbox: z.strictObject({
    registers: z.record(z.enum(Object.keys(PfMailbox) as MailboxRegister[]), word),
    waiting: z.array(message).max(2 * MAX_WAITING_REPLIES),
  }),
  vectors: z.array(vector).max(0xffff),
  /** Version 1 has none, and leaves the destination's clock as it is. */
  ptp: ptpClock.optional(),
  /** Those of vports and queues that it no longer has. */
  counts,
  violations: z.strictObject({ tx: count, rx: count }),
  vports: z.array(vport).max(Limit.VPORTS),
});

export type FunctionHeader = z.infer<typeof functionHeaderSchema>;
export type SavedFunction = z.infer<typeof functionStateSchema>;
export type SavedVport = z.infer<typeof vport>;
export type SavedCounts = z.infer<typeof counts>;
export type SavedTxQueue = z.infer<typeof txQueue>;
export type SavedRxQueue = z.infer<typeof rxQueue>;
export type SavedQueue = Omit<z.infer<typeof completionQueue>, "worker">;
export type SavedProgress = z.infer<typeof progressSchema>;
export type SavedVerdict = z.infer<z.ZodObject<typeof verdictShape>>;
