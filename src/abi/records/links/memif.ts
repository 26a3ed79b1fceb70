/** memif 2.0's shared memory, and what the card keeps about one connection. */
import { arrayOf, defineRecord, defineStruct, ref } from "../../layout.js";
import { Waker } from "../bus.js";
import { Limit } from "../limits.js";

/** The descriptors follow it. */
export const MemifRing = defineStruct("MemifRing", {}, 128, {
  cookie: [0, "u32"],
  flags: [4, "u16"],
  head: [6, "u16"],
  tail: [64, "u16"],
});

export const MemifDescriptor = defineStruct("MemifDescriptor", {}, 16, {
  flags: [0, "u16"],
  region: [2, "u16"],
  length: [4, "u32"],
  offset: [8, "u32"],
  metadata: [12, "u32"],
});

export const MemifFormat = {
  COOKIE: 0x03e3_1f20,
  /** A ring's flag: its receiver wants no interrupts. */
  MASKED: 1,
  /** A descriptor's flag: the frame goes on in the next one. */
  NEXT: 1,
  COUNTER_MASK: 0xffff,
} as const;

export const MemifLimit = { QUEUES: 16, REGIONS: 16, LOG2_RING_SIZE: 14 } as const;

/** What the data path asks of the control plane. Bit n below these asks for the interrupt of Tx queue n. */
export const MemifAttention = { BLOCKED: 1 << MemifLimit.QUEUES, BROKEN: 2 << MemifLimit.QUEUES } as const;

/** When the peer is asked for interrupts. */
export const MemifWaking = { NEVER: 0, BEFORE_SLEEP: 1, WHEN_IDLE: 2 } as const;

export const MemifRegion = defineRecord("MemifRegion", {}, { start: "ptr", bytes: "u32" });

/** One ring. The client writes its head and the server its tail, whichever of them sends. */
export const MemifQueue = defineRecord(
  "MemifQueue",
  { methodsIn: "wires/memif-queue" },
  {
    ring: ref(MemifRing),
    size: "u32",
    ownCounter: "ptr",
    peerCounter: "ptr",
    /** What a counter needs to become a position. A client's slots are its own until it passes them on, so it is a lap ahead. */
    ownLead: "u32",
    peerLead: "u32",
    /** A client's buffers: where in region 0 the first lies, how far apart they are, and what each holds. */
    buffersOffset: "u32",
    bufferStride: "u32",
    bufferBytes: "u32",
    /** The next slot, and the end of those that the peer is known to have passed to us. */
    position: "u32",
    limit: "u32",
    /** How many of the frames that are reserved have their descriptors already. */
    described: "u32",
    lock: "u32",
    hasChains: "bool",
  },
  {},
);

export const Memif = defineRecord(
  "Memif",
  { methodsIn: "wires/memif" },
  {
    isClient: "bool",
    /** Several workers may send. */
    isShared: "bool",
    waking: "u32",
    rxCount: "u32",
    txCount: "u32",
    /** Of the worker that receives, and of the control plane. */
    receiver: ref(Waker),
    control: ref(Waker),
    drops: "ptr",
    /** Room for a burst of frames that lie in chains of buffers: first the receiver's, then each worker's. */
    scratch: "ptr",
  },
  { regions: arrayOf(MemifRegion, MemifLimit.REGIONS) },
  { current: "u32", isUnmasked: "bool" },
  { attention: "u32" },
  { rxQueues: arrayOf(MemifQueue, MemifLimit.QUEUES) },
  { txQueues: arrayOf(MemifQueue, MemifLimit.QUEUES) },
);

export const MemifScratch = { BYTES: Limit.BURST * Limit.STAGE } as const;
