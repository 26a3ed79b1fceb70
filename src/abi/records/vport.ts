import { arrayOf, CACHE_LINE, defineRecord, ref } from "../layout.js";
import { Ptype } from "../packet-types.js";
import { Limit } from "./limits.js";
import { Classes, FlowTable, LearnedFlows } from "./steering.js";
import { Origin } from "./switch.js";

/** One worker's drop counters, 64 bits each, indexed by reason. */
export const DropTable = { BYTES: 3 * CACHE_LINE } as const;

export const HashField = { SOURCE: 1, DESTINATION: 2, SOURCE_PORT: 4, DESTINATION_PORT: 8, ALL: 15 } as const;

export const VportFeature = { CUSTOM_HASH: 1, STRIPS_TAGS: 2, STEERING: 4 } as const;

export const Vport = defineRecord(
  "Vport",
  {},
  {
    /** Its bit in the switch's sets. */
    slot: "u32",
    isUp: "bool",
    linkUp: "bool",
    /** The link that it sends to. */
    link: "ptr",
    features: "u32",
    hashTables: "ptr",
    defaultQueue: "ptr",
    loopback: "bool",
    symmetricHash: "bool",
    /** For each packet type, the fields that are hashed. */
    hashFields: arrayOf("u8", Ptype.PLAIN_COUNT),
    /** The RSS table, with each entry's Rx queue looked up; 0 where that queue is stopped. */
    rssQueues: arrayOf("ptr", Limit.RSS_TABLE),
    rxQueues: arrayOf("ptr", Limit.QUEUES),
    /** TPID << 16 | TCI of the tag that the driver never sees, or 0. */
    portTag: "u32",
    /** The TPID that each offload works on, or 0 if it is off. Tag 2 is the outer one. */
    insertTpid1: "u32",
    insertTpid2: "u32",
    stripTpid1: "u32",
    stripTpid2: "u32",
    /** With double VLANs tag 1 is a frame's second tag; otherwise its first. */
    doubleVlan: "bool",
    spoofCheck: "bool",
    /** Its own address, which the spoof check tries first. */
    mac: "u64",
    /** As the sender of frames, for the switch's rules. */
    origin: Origin,
    /** What steers its frames, in order of precedence. Each is 0 if there is none. */
    adminRules: ref(FlowTable),
    driverRules: ref(FlowTable),
    classFilters: ref(FlowTable),
    learned: ref(LearnedFlows),
    classes: ref(Classes),
  },
  { txDrops: DropTable.BYTES * Limit.WORKERS },
  { rxDrops: DropTable.BYTES * Limit.WORKERS },
);
