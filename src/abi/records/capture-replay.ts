/** What `replay` and `segment` keep while a capture's frames cross the rings. */
import { RxCompletion } from "../descriptors.js";
import { arrayOf, defineRecord, ref } from "../layout.js";
import { FrameRing } from "./bus.js";
import { CaptureBatch, CaptureLimit, CaptureOutput } from "./capture.js";
import { Lcore, PacketBurst, Sender } from "./driver.js";
import { Limit } from "./limits.js";

export const ReplayLimit = {
  QUEUES: 16,
  /** Packets of one queue between its Rx ring and the wire. A power of two. */
  SLOTS: 1024,
  /** A kind of packet is one of an Rx descriptor's 1024 packet types, with or without each of two checksum errors. */
  KINDS: 4096,
  DROP_CODES: 64,
  /** The drop code of a frame that cannot become Ethernet, above all of the card's. */
  LINK_TYPE_DROP: 63,
} as const;

/** What became of a frame. `completion` is the Rx descriptor of its first packet. */
export const ReplayOutcome = defineRecord(
  "ReplayOutcome",
  {},
  { isOnWire: "bool", drop: "u32", queue: "u32", segments: "u32", completion: RxCompletion },
);

/** A packet's place in the output, which keeps the input's order while the queues overtake each other. */
export const ReplaySlot = defineRecord(
  "ReplaySlot",
  {},
  {
    position: "u32",
    /** Its frame's CaptureRecord, in bytes from the batch. */
    record: "u32",
    length: "u32",
  },
);

export const ReplayQueue = defineRecord(
  "ReplayQueue",
  {},
  {
    /** Packets wait in the first until their turn in the output has come, and in the second for the Tx ring. */
    received: ref(PacketBurst),
    outgoing: ref(PacketBurst),
    /** Packets at the front of `received` that have moved on. */
    taken: "u32",
    slotsGiven: "u32",
    slotsFilled: "u32",
    packets: "f64",
    slots: arrayOf(ReplaySlot, ReplayLimit.SLOTS),
  },
);

/** How many packets of one kind were received, with the descriptor of the first. */
export const ReplayKind = defineRecord("ReplayKind", {}, { packets: "f64", completion: RxCompletion });

/** `first` is the number of frames that came before the first such drop. */
export const ReplayDrops = defineRecord("ReplayDrops", {}, { frames: "f64", first: "f64" });

/** Only the first group, and each queue's bursts, point into the engine. So a copy serves in another engine. */
export const ReplayState = defineRecord(
  "ReplayState",
  { methodsIn: "capture/replay-state" },
  {
    batch: ref(CaptureBatch),
    /** None if the frames are not kept. */
    output: ref(CaptureOutput),
    ingress: ref(FrameRing),
    /** The ingress ring's first entry whose verdict has not been read. */
    verdictPosition: "u32",
    egressCount: "u32",
    egress: arrayOf("ptr", Limit.WORKERS),
  },
  {
    /** There are no workers. */
    runsDevice: "bool",
    mtu: "u32",
    queueCount: "u32",
    /** How many of the batch's frames have been put on the wire, have a verdict, and have their place in the output. */
    put: "u32",
    judged: "u32",
    ordered: "u32",
    orderedSegments: "u32",
    /** Packets that have a place in the output and have yet to reach the wire. */
    inside: "u32",
    /** The wire got a frame that was not the one that was sent. */
    hasStrayFrame: "bool",
    frames: "f64",
    bytes: "f64",
    segmented: "f64",
    kindCount: "u32",
  },
  {
    drops: arrayOf(ReplayDrops, ReplayLimit.DROP_CODES),
    outcomes: arrayOf(ReplayOutcome, CaptureLimit.BATCH),
    queues: arrayOf(ReplayQueue, ReplayLimit.QUEUES),
    /** For each kind, one more than its index in `kinds`, which are in the order of their first packets. */
    kindNumbers: arrayOf("u16", ReplayLimit.KINDS),
    kinds: arrayOf(ReplayKind, ReplayLimit.KINDS),
  },
);

export const SegmentationStop = { BATCH_DONE: 0, OUTPUT_FULL: 1, STALLED: 2 } as const;

export const SegmentationState = defineRecord(
  "SegmentationState",
  {},
  {
    batch: ref(CaptureBatch),
    output: ref(CaptureOutput),
    lcore: ref(Lcore),
    sender: ref(Sender),
    burst: ref(PacketBurst),
    worker: "ptr",
    egress: ref(FrameRing),
    mss: "u32",
    /** How many of the batch's frames have been given to the driver, and how many are all in the output. */
    pushed: "u32",
    finished: "u32",
    /** What the first unfinished frame has become so far. */
    segments: "u32",
    frames: "f64",
    segmented: "f64",
    written: "f64",
    unconvertible: "f64",
  },
);
