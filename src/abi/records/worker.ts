import { arrayOf, defineRecord, ref } from "../layout.js";
import { Waker } from "./bus.js";
import { WriteJournal } from "./dma.js";
import { Limit } from "./limits.js";
import { Fragments, Frame, Layers, Segmenter } from "./packet.js";
import { TxQueue } from "./queues.js";
import { FlowSearch } from "./steering.js";
import { Progress, Route, Switch } from "./switch.js";
import { DropTable } from "./vport.js";
import { Link, LinkFrame } from "./wire.js";

export const WireMode = { LOOPBACK: 0, RING: 1, DISCARD: 2 } as const;

/** The requests that a wire carries out itself. */
export const WireOffload = { CHECKSUM: 1, TSO: 2, USO: 4 } as const;

export const Card = defineRecord(
  "Card",
  {},
  {
    wireMode: "u32",
    workerCount: "u32",
    vectors: "ptr",
    vectorCount: "u32",
    /** The address of a list of links. Worker `index % workerCount` takes each one's frames. */
    links: "ptr",
    linkCount: "u32",
    switchTable: Switch,
    vports: arrayOf("ptr", Limit.VPORTS),
  },
  { interruptsFired: "u32" },
);

export const Finding = defineRecord(
  "Finding",
  {},
  { descriptor: 32, violation: "u32", functionId: "u32", type: "u32", id: "u32", index: "u32", value: "u64" },
);

export const Findings = { ENTRIES: 64 } as const;

const TX_DESCRIPTOR_BYTES = 16;
const RX_DESCRIPTOR_BYTES = 32;
/** Two IPv6 addresses and two ports. */
const HASH_INPUT_BYTES = 36;

/** One packet's request, decoded from its descriptors or from the wire's header. */
export const TxJob = defineRecord(
  "TxJob",
  {},
  {
    checksums: "u32",
    isSegmented: "bool",
    mss: "u32",
    tunnels: "bool",
    /** The lengths that the TSO context claims. Only the checker believes them. */
    claimedPayload: "u32",
    claimedHeader: "u32",
    completionTag: "u32",
    wantsReport: "bool",
    /** One more than the index of the latch that takes its time, or 0. */
    latch: "u32",
    /** A base context leaves most of the header length to the data descriptor. */
    addsHeaderLengths: "bool",
    /** TPID << 16 | TCI of the tags to insert, or 0. */
    tag1: "u32",
    tag2: "u32",
    /** It asks for a tag that the vport does not insert. */
    isTagIgnored: "bool",
    /** What is wrong with it, if the queue must halt: the violation, the descriptor's number and the wrong value. */
    fault: "u32",
    faultIndex: "u32",
    faultValue: "u64",
    /** The ring index of its first descriptor. */
    start: "u32",
    descriptorCount: "u32",
    descriptors: TX_DESCRIPTOR_BYTES * Limit.PACKET_DESCRIPTORS,
    fragments: Fragments,
  },
);

/** Frames that cannot stay where they are (gathered, padded, tagged, segmented) are built in a stage. */
export const Staging = {
  /** A burst ends once it has staged this much, so that the stage stays in the processor's first cache. */
  BYTES: 16_384,
  /** Room for the frame that crosses that mark, and for one more that a later stage needs. */
  CAPACITY: 16_384 + 2 * Limit.STAGE,
} as const;

/** The frames that go through the pipeline together. */
export const FrameBurst = defineRecord(
  "FrameBurst",
  { methodsIn: "device/burst" },
  {
    /** The frame after the last. */
    end: ref(Frame),
    /** The bytes of the stage that are in use. */
    staged: "u32",
    /** All the frames' flags together. */
    flags: "u32",
    /** None for frames from the wire. */
    source: ref(TxQueue),
    link: ref(Link),
    progress: ref(Progress),
  },
  { frames: arrayOf(Frame, Limit.BURST) },
  { stage: Staging.CAPACITY },
);

export const Order = { RUN: 0, PAUSE: 1, EXIT: 2 } as const;

export const Worker = defineRecord(
  "Worker",
  { methodsIn: "device/worker" },
  { waker: Waker },
  // The control plane writes these.
  {
    order: "u32",
    sequence: "u32",
    card: ref(Card),
    index: "u32",
    txQueues: "ptr",
    txQueueCount: "u32",
    /** The Rx queues that coalesce, whose timers this worker runs. */
    mergingQueues: "ptr",
    mergingQueueCount: "u32",
    findingsRead: "u32",
    /** Rings to and from each other worker, by its index. */
    outboxes: arrayOf("ptr", Limit.WORKERS),
    inboxes: arrayOf("ptr", Limit.WORKERS),
  },
  { acknowledged: "u32", obeying: "u32" },
  {
    /** Requests that are cleared from the waker and not yet handled. */
    deferred: "u32",
    activeQueues: "ptr",
    activeCount: "u32",
    openQueues: "ptr",
    /** How much this poll has done, in packets. */
    work: "u32",
    /** A ring had more than one burst. */
    hasMore: "bool",
    knowsTime: "bool",
    hasPaced: "bool",
    hasHandedOff: "bool",
    /** A bit for each link that has frames to publish. */
    sentLinks: "u32",
    time: "f64",
    /** The earliest time at which something that waits can go on. */
    due: "f64",
    interruptsDue: "f64",
    route: Route,
    journal: WriteJournal,
  },
  { burst: FrameBurst },
  // Copies of a burst's frames without their VLAN tags.
  { stripped: FrameBurst },
  { searches: arrayOf(FlowSearch, Limit.BURST) },
  { departures: arrayOf(LinkFrame, Limit.BURST) },
  // A copy of one frame with its checksums filled in.
  { finishedBytes: Limit.STAGE },
  {
    finished: Frame,
    probe: Frame,
    layers: Layers,
    hashInput: HASH_INPUT_BYTES,
    rxDescriptor: RX_DESCRIPTOR_BYTES,
    rxBufferIds: arrayOf("u16", Limit.RX_PIECES),
    segmenter: Segmenter,
    job: TxJob,
  },
  { drops: DropTable.BYTES, findingsWritten: "u32", findingsLost: "u32", findings: arrayOf(Finding, Findings.ENTRIES) },
);
