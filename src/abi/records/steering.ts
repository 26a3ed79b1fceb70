/** The tables that choose a frame's Rx queue. */
import { arrayOf, defineRecord } from "../layout.js";

/**
 * An open-addressed hash table of 2^(64 - shift) slots, each a key of 64-bit words and then a value.
 * A slot whose first word is zero is free, and its value is all zeros.
 */
export const KeyTable = defineRecord("KeyTable", {}, { slots: "ptr", shift: "u32", keyBytes: "u32", stride: "u32" });

/** Where each field lies in a frame's flow key, in network order. A table compares only as much as its rules use. */
export const FlowKey = {
  TRAITS: 0,
  TOS: 1,
  FLEX: 2,
  PORTS: 4,
  SOURCE4: 8,
  DESTINATION4: 12,
  DESTINATION_MAC: 16,
  ETHER_TYPE: 22,
  SOURCE_MAC: 24,
  PROTOCOL: 30,
  TAG: 32,
  IS_TAGGED: 36,
  SOURCE6: 40,
  DESTINATION6: 56,
  TUNNEL_ID: 72,
  IS_TUNNELLED: 75,
  BYTES: 80,
} as const;

/** What a frame is or has. A rule requires some of these, and always ANY, so that no key starts with zero. */
export const Trait = { ANY: 1, IPV4: 2, IPV6: 4, TCP: 8, UDP: 16, SCTP: 32, PORTS: 64, FLEX: 128 } as const;

/** One of these, plus the number of the queue or class. 0 is no action. */
export const Action = { QUEUE: 0x100, CLASS: 0x200, DROP: 0x400, PASS: 0x800, NUMBER_MASK: 0xff } as const;

/** The lowest `loc` wins. */
export const FlowVerdict = defineRecord("FlowVerdict", {}, { action: "u32", loc: "u32", hits: "ptr" });

/** A frame's key, and the best verdict that has been found for it so far. */
export const FlowSearch = defineRecord(
  "FlowSearch",
  {},
  { action: "u32", loc: "u32", hits: "ptr", key: FlowKey.BYTES },
);

/** The rules that share a mask, so that one lookup tries them all. */
export const FlowGroup = defineRecord(
  "FlowGroup",
  {},
  { table: KeyTable, traits: "u32", flexOffset: "u32", lowestLoc: "u32", mask: FlowKey.BYTES },
);

/** Its groups are in the order of their lowest `loc`. */
export const FlowTable = defineRecord("FlowTable", {}, { groups: "ptr", groupCount: "u32", keyBytes: "u32" });

export const Learning = { SLOT_BITS: 12, SAMPLE_GAP: 20 } as const;

/** ATR. A slot holds a flow's digest with a queue in its low byte; it is one store, so any worker may write it. */
export const LearnedFlows = defineRecord(
  "LearnedFlows",
  {},
  { hits: "ptr" },
  { slots: arrayOf("u64", 1 << Learning.SLOT_BITS) },
);

export const ClassLimit = { CLASSES: 8, PRIORITIES: 16 } as const;

export const Classes = defineRecord(
  "Classes",
  {},
  {
    byPriority: arrayOf("u8", ClassLimit.PRIORITIES),
    firstQueues: arrayOf("u8", ClassLimit.CLASSES),
    queueCounts: arrayOf("u8", ClassLimit.CLASSES),
  },
);

/** A hit counter has a part for each worker, a cache line apart. Several counters share those lines. */
export const Hits = { PER_LINE: 8 } as const;
