import { arrayOf, defineRecord } from "../layout.js";
import { Limit } from "./limits.js";
import { FlowKey, FlowSearch, KeyTable } from "./steering.js";

const VPORT_SET = Limit.VPORTS / 8;

/** A slot of the open-addressed table of MAC filters. Key 0 marks a free one. */
export const SwitchEntry = defineRecord("SwitchEntry", {}, { key: "u64", vports: VPORT_SET });

/** What a rule looks at. The last two are the members of a VLAN, by a frame's first and second tag. */
export const Lookup = {
  ETHER_TYPE: 0,
  MAC: 1,
  MAC_VLAN: 2,
  ETHER_TYPE_MAC: 3,
  VLAN: 4,
  PROMISCUOUS: 5,
  PROMISCUOUS_VLAN: 6,
  DEFAULT: 7,
  OUTER_MEMBERS: 8,
  INNER_MEMBERS: 9,
} as const;

/** Function n is FUNCTIONS + n. */
export const OriginId = { ANY: 1, WIRE: 2, FUNCTIONS: 3 } as const;

/** Where frames come from, with a bit for each lookup that has a rule for them. */
export const Origin = defineRecord("Origin", {}, { id: "u32", lookups: "u32" });

/** `subject` has a MAC address in its low 48 bits and an EtherType or VLAN id above, or is a tag. */
export const RuleKey = defineRecord("RuleKey", {}, { origin: "u32", lookup: "u32", subject: "u64" });
export const RuleSubject = { NUMBER_SHIFT: 48, VLAN_ID_MASK: 0xfff, TPID_SHIFT: 16, PRIORITY_SHIFT: 13 } as const;

/** `action` is a drop, or a queue or class of the one vport in `vports`. */
export const RuleVerdict = defineRecord(
  "RuleVerdict",
  {},
  { vports: VPORT_SET, mirrors: VPORT_SET, action: "u32", hits: "ptr" },
);

export const Switch = defineRecord(
  "Switch",
  {},
  {
    entries: "ptr",
    /** The table has 2^(64 - shift) slots. */
    shift: "u32",
    isVepa: "bool",
    /** Whether any vport filters by VLAN. */
    prunes: "bool",
    anywhere: Origin,
    wire: Origin,
    broadcast: VPORT_SET,
    allUnicast: VPORT_SET,
    allMulticast: VPORT_SET,
    /** The administrator's rules and the VLANs' members, by RuleKey. */
    rules: KeyTable,
    filtersOuter: VPORT_SET,
    filtersInner: VPORT_SET,
    /** These get nothing untagged. */
    hasPortVlan: VPORT_SET,
  },
);

/** A frame meets the rules for anywhere, its sender and the wire. */
const MOST_HITS = 3 * (Lookup.DEFAULT + 1);

/** Where the switch sends a frame, and the room in which it works that out. */
export const Route = defineRecord(
  "Route",
  {},
  {
    vports: VPORT_SET,
    toWire: "bool",
    drop: "u32",
    /** Something is to be counted or learned once the frame has been taken. */
    isObserved: "bool",
    hitCount: "u32",
    /** A rule's queue or class, and the slot of the vport that it belongs to. */
    action: "u32",
    actionSlot: "u32",
    listeners: VPORT_SET,
    mirrors: VPORT_SET,
    /** The vports on other links. */
    outsiders: VPORT_SET,
    hits: arrayOf("ptr", MOST_HITS),
    ruleKey: RuleKey,
    search: FlowSearch,
    maskedKey: FlowKey.BYTES,
  },
);

/** How far a sender got with the packet that was pushed back, so that nothing goes out twice. */
export const Progress = defineRecord("Progress", {}, { served: VPORT_SET, segments: "u32", isPartial: "bool" });
