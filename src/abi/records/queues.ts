/** The device's side of each queue. */
import { arrayOf, defineRecord, ref } from "../layout.js";
import { Credit } from "./bus.js";
import { DmaCursor, DmaRing } from "./dma.js";
import { Frame } from "./packet.js";
import { PtpClock } from "./ptp.js";
import { Progress } from "./switch.js";
import { Vport } from "./vport.js";

export const Vector = defineRecord(
  "Vector",
  {},
  {
    /** The three throttling intervals, in the register's units. */
    intervals: arrayOf("u32", 3),
    enabled: "u32",
    /** A bit for each interval that has a cause waiting; bit 3 is a cause that waits for none. */
    causes: "u32",
    /** Times fired. Drivers in this process wait on it. */
    count: "u32",
    firedAt: "f64",
    /** Its function is stopped: causes gather, and nothing fires. */
    isHeld: "bool",
  },
  {},
);

/** Names a queue in findings, and holds what it has done wrong. */
export const QueueLabel = defineRecord(
  "QueueLabel",
  {},
  { functionId: "u32", type: "u32", id: "u32", halted: "bool", violations: "u32" },
);

export const Traffic = defineRecord(
  "Traffic",
  { methodsIn: "device/traffic" },
  { packets: "u64", bytes: "u64", multicast: "u64", broadcast: "u64" },
);

/** A rate limit. Several workers may charge it, so `readyAt` (in 1/256 ns) changes by compare-exchange. */
export const Shaper = defineRecord("Shaper", {}, { nanosPerByte: "f64", readyAt: "u64" }, {});

/** Deliberate misbehaviour. Chances are out of 2^32. */
export const Faults = defineRecord(
  "Faults",
  {},
  {
    completionDelay: "f64",
    reorderCompletions: "bool",
    slowPathChance: "u32",
    badChecksumChance: "u32",
    headerOverflowChance: "u32",
  },
);

export const HeldCompletion = defineRecord("HeldCompletion", {}, { due: "f64", kind: "u32", value: "u32" });

export const PacedCell = defineRecord("PacedCell", {}, { descriptor: 16, next: "u32", unused: "u64" });
export const PacedPacket = defineRecord("PacedPacket", {}, { due: "f64", order: "u64", first: "u32", count: "u32" });

/** Packets that wait for their departure time: a heap of packets, each a list of copied descriptors. */
export const Pacer = defineRecord(
  "Pacer",
  {},
  {
    heap: "ptr",
    cells: "ptr",
    capacity: "u32",
    count: "u32",
    cellsUsed: "u32",
    /** Cells from here on have never been used. */
    freshCell: "u32",
    /** One more than the first free cell, or 0. */
    freeCell: "u32",
    admitted: "u64",
  },
);

export const TxModel = { FLOW: 0, QUEUE: 1, SINGLE: 2 } as const;

export const TxFeature = {
  PACED: 2,
  SHAPED: 4,
  /** Frames are copied before the switch sees them: to add a port VLAN, or so that a checked frame cannot change. */
  STAGED: 8,
  FAULTS: 16,
  STALLED: 32,
  CHECKED: 64,
} as const;

export const MissReport = { NONE: 0, COMPLETION: 1, TAG_BIT: 2 } as const;

export const Held = { COMPLETIONS: 256 } as const;

/** The short form is the first word of the long one. Linux expects it on its XDP queues. */
export const CompletionBytes = { LONG: 8, SHORT: 4 } as const;

export const CompletionQueue = defineRecord(
  "CompletionQueue",
  {},
  { ring: DmaRing },
  { missReport: "u32", stride: "u32" },
);

export const TxQueue = defineRecord(
  "TxQueue",
  {},
  {
    features: "u32",
    model: "u32",
    doorbell: "ptr",
    completions: ref(CompletionQueue),
    /** The queue id that its completions carry. */
    relativeId: "u32",
    /** Its number within the vport. */
    index: "u32",
    vport: ref(Vport),
    vector: ref(Vector),
    interval: "u32",
    tunnels: "bool",
    /** DPDK stalls on an RE index that is not a multiple of 32, so its indexes are rounded down with this. */
    headMask: "u32",
    functionShaper: ref(Shaper),
    classShaper: ref(Shaper),
    pacer: ref(Pacer),
    faults: ref(Faults),
    held: "ptr",
    neverParks: "bool",
    clock: ref(PtpClock),
    checker: "ptr",
  },
  {
    ring: DmaRing,
    buffers: DmaCursor,
    traffic: Traffic,
    idlePolls: "u32",
    isActive: "bool",
    heldCount: "u32",
    random: "u32",
    progress: Progress,
    credit: Credit,
    /** TSO and USO requests carried out. */
    segmented: "u64",
    /** Packets that asked for a tag which the vport does not insert. */
    tagsIgnored: "u64",
    label: QueueLabel,
  },
);

export const BufferQueue = defineRecord(
  "BufferQueue",
  {},
  {
    bufferBytes: "u32",
    /** Posted buffers as of the last look at the tail. */
    available: "u32",
    /** The most that were ever posted at once. */
    peak: "u32",
    doorbell: "ptr",
    ring: DmaRing,
    label: QueueLabel,
    checker: "ptr",
  },
  {},
);

/** A merged packet is an Ethernet header and the longest IP packet at most. */
export const Coalescing = { FLOWS: 8, BYTES: 14 + 0xffff } as const;

/** A TCP flow whose segments are being merged. */
export const Merge = defineRecord(
  "Merge",
  {},
  {
    frame: Frame,
    deadline: "f64",
    /** 0 while the slot is free. */
    segments: "u32",
    headerBytes: "u32",
    nextSequence: "u32",
    lastId: "u32",
    idStep: "u32",
    isClosed: "bool",
    bytes: Coalescing.BYTES,
  },
);

export const RxFormat = { SPLIT: 0, FLEX: 1, BASE: 2 } as const;

export const RxFeature = {
  SINGLE: 1,
  HEADER_SPLIT: 2,
  COALESCE: 4,
  RAW_CHECKSUM: 8,
  TIMESTAMP: 16,
  TUNNELS: 32,
  /** More buffers can be posted than the completion ring holds. */
  MAY_OVERRUN: 64,
  /** DPDK's vector code counts ready descriptors without stopping at a hidden one, so they must turn ready in order. */
  READY_IN_ORDER: 128,
  FAULTS: 256,
  CHECKED: 512,
} as const;

export const RxQueue = defineRecord(
  "RxQueue",
  {},
  {
    /** The worker that writes to it. */
    owner: "ptr",
    features: "u32",
    large: ref(BufferQueue),
    /** The same as `large` if there is only one buffer queue. */
    small: ref(BufferQueue),
    /** The most that goes to the second buffer queue; 0 if there is none. */
    smallBytes: "u32",
    maxFrame: "u32",
    /** The longest frame that is allowed and fits into one large buffer. */
    wholeBytes: "u32",
    vector: ref(Vector),
    interval: "u32",
    index: "u32",
    vport: ref(Vport),
    format: "u32",
    headerBufferBytes: "u32",
    /** How long a full queue pushes back before it drops. */
    patience: "f64",
    flushNanos: "f64",
    merges: "ptr",
    clock: ref(PtpClock),
    faults: ref(Faults),
  },
  {
    /** The GEN or DD bit of the next descriptor and of those after it, as they are written before being published. */
    nextReady: "u32",
    laterReady: "u32",
    /** The low bits of its clock, as of this poll. */
    time: "u32",
    isOpen: "bool",
    ring: DmaRing,
    buffers: DmaCursor,
    /** Header buffers often lie in another mapping. */
    headers: DmaCursor,
    traffic: Traffic,
    nextOpen: "ptr",
    isStarved: "bool",
    starvedSince: "f64",
    openMerges: "u32",
    random: "u32",
    /** Segments that went into another's packet. */
    coalesced: "u64",
    label: QueueLabel,
  },
);
