import { arrayOf, defineRecord, ref } from "../layout.js";
import { FrameRing, Waker } from "./bus.js";
import { WriteJournal } from "./dma.js";
import { Limit } from "./limits.js";
import { Fragments, Frame, Layers, Segmenter } from "./packet.js";
import { FlowSearch } from "./steering.js";
import { Progress, Route, Switch } from "./switch.js";
import { DropTable, Vport } from "./vport.js";

export const WireMode = { LOOPBACK: 0, RING: 1, DISCARD: 2 } as const;

/** The requests that a wire carries out itself. */
export const WireOffload = { CHECKSUM: 1, TSO: 2, USO: 4 } as const;

export const Card = defineRecord(
  "Card",
  {},
  {
    /** Set while one promiscuous vport is all there is, and the switch has nothing to decide. */
    soleVport: ref(Vport),
    wireMode: "u32",
    wireOffloads: "u32",
    linkUp: "bool",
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
    /** The ring index of its first descriptor. */
    start: "u32",
    descriptorCount: "u32",
    descriptors: TX_DESCRIPTOR_BYTES * Limit.PACKET_DESCRIPTORS,
    fragments: Fragments,
  },
);

export const Checksums = { IP: 1, TRANSPORT: 2, ALL: 3 } as const;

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
    ingress: ref(FrameRing),
    egress: ref(FrameRing),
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
    hasMore: "bool",
    isBlocked: "bool",
    knowsTime: "bool",
    hasPaced: "bool",
    hasSentOn: "bool",
    time: "f64",
    /** The earliest time at which something that waits can go on. */
    due: "f64",
    interruptsDue: "f64",
    route: Route,
    ingressProgress: Progress,
    journal: WriteJournal,
  },
  { frames: arrayOf(Frame, Limit.BURST) },
  { searches: arrayOf(FlowSearch, Limit.BURST) },
  { stage: Limit.STAGE },
  { stripStage: Limit.STAGE },
  {
    frame: Frame,
    strippedFrame: Frame,
    layers: Layers,
    hashInput: HASH_INPUT_BYTES,
    rxDescriptor: RX_DESCRIPTOR_BYTES,
    rxBufferIds: arrayOf("u16", Limit.RX_PIECES),
    segmenter: Segmenter,
    job: TxJob,
  },
  { drops: DropTable.BYTES, findingsWritten: "u32", findingsLost: "u32", findings: arrayOf(Finding, Findings.ENTRIES) },
);
