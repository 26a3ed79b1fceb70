/** The records of the code that makes test frames and checks them. Times are nanoseconds since the run began. */
import { arrayOf, defineRecord, ref } from "../layout.js";
import { Frame } from "./packet.js";
import { AddressRange } from "./traffic-neighbours.js";

export const TrafficLimit = {
  /** Frames that one call stamps. With more, their buffers would not all fit the thread's cache. */
  BURST: 192,
  /** Frames that one call checks: more, so that receiving catches up after a stall. */
  ARRIVALS: 384,
  /** All the payload that a 64-byte frame of IPv4 and UDP has. */
  SIGNATURE_BYTES: 18,
  /** What a generated frame's template holds: whole vectors, with room for the longest headers. */
  HEAD_BYTES: 96,
  /** The latest frames, of which the checker knows whether they have come. */
  WINDOW: 2 ** 26,
  /** 128 for each power of two that a time of 48 bits can reach. */
  LATENCY_BUCKETS: 49 * 128,
} as const;

/** One size of generated frame, or one frame of a capture. */
export const FrameTemplate = defineRecord(
  "FrameTemplate",
  {},
  {
    /** The head of a generated frame, with zeros where its flow goes, or all of a captured frame. */
    data: "ptr",
    length: "u32",
    /** The bytes that its buffer needs. If that is more than its length, a FillNote comes first. */
    room: "u32",
    /** 0 if it has no signature. */
    signatureAt: "u32",
    ipSum: "u16",
    /** Of all that the flow and the signature leave as it is; for a captured frame, of what the signature replaces. */
    transportSum: "u16",
    /** Its share of the rate: 1, or its bits on the line. */
    cost: "f64",
  },
);

/** What lies before a long generated frame in its buffer. It is one vector, so that the frame stays aligned. */
export const FillNote = defineRecord("FillNote", { methodsIn: "traffic/fill-note" }, { key: "u64", end: "u32" });

/** What differs between flows. The first two fields follow each other as they do in a frame. */
export const TrafficFlow = defineRecord(
  "TrafficFlow",
  {},
  {
    // In network order: the last 32 bits of each address, and both ports.
    destination: "u32",
    ports: "u32",
    source: "u32",
    /** Of the addresses. */
    ipSum: "u16",
    /** Of all three. */
    transportSum: "u16",
  },
);

/** When frames are due. */
export const Timetable = defineRecord(
  "Timetable",
  { methodsIn: "traffic/timetable" },
  {
    /** 0 at the highest rate, where a frame is due as soon as there is room for it. */
    nanosPerCost: "f64",
    /** The cost of all frames so far. Times come from this sum, so rounding does not add up. */
    spent: "f64",
    due: "f64",
    /** No frame is due from this time on. */
    end: "f64",
    /** The longest that a frame has waited to be stamped. */
    mostLag: "f64",
    /** The state of the random numbers; 0 unless the gaps are those of a Poisson process. */
    random: "u64",
    /** Frames that are due together, and how many of the present group are left. */
    groupSize: "u32",
    leftInGroup: "u32",
  },
);

/** What is known of a frame before it is written. */
export const PlannedFrame = defineRecord("PlannedFrame", {}, { due: "u64", template: ref(FrameTemplate) });

export const Stamper = defineRecord(
  "Stamper",
  {},
  {
    timetable: Timetable,
    /** As it was before the burst in hand. */
    savedTimetable: Timetable,
    sequence: "u64",
    noteKey: "u64",
    stream: "u32",
    isCaptured: "bool",
    // Templates and flows are each taken in turn, round and round.
    templates: "ptr",
    templatesEnd: "ptr",
    template: "ptr",
    flows: "ptr",
    flowsEnd: "ptr",
    flow: "ptr",
    // Offsets in a generated frame. IPv6 has no checksum, and 0 for its offset.
    sourceAt: "u32",
    destinationAt: "u32",
    ipChecksumAt: "u32",
    transportChecksumAt: "u32",
    payloadAt: "u32",
    /** What is sent for a checksum of zero: all ones in UDP (RFC 768). */
    zeroChecksum: "u32",
    frame: Frame,
    plan: arrayOf(PlannedFrame, TrafficLimit.BURST),
  },
);

/** `most` is the greatest latency that fell into it. */
export const LatencyBucket = defineRecord("LatencyBucket", {}, { count: "u64", most: "u64" });

/** A test frame that has just come. */
export const TestArrival = defineRecord(
  "TestArrival",
  {},
  { sequence: "u64", latency: "u64", handle: "u32", isIntact: "bool" },
);

export const StreamChecker = defineRecord(
  "StreamChecker",
  {},
  {
    stream: "u32",
    hasFill: "bool",
    /** A ring of TrafficLimit.WINDOW bits, one for each sequence number. */
    seen: "ptr",
    /** Bits are cleared for the sequence numbers below this. */
    opened: "u64",
    /** One past the highest sequence number that has come. */
    next: "u64",
    received: "u64",
    duplicated: "u64",
    reordered: "u64",
    corrupt: "u64",
    /** Frames that came after their bit had been used again. */
    tooLate: "u64",
    leastLatency: "u64",
    /** The greatest latency since the control plane last cleared this. */
    recentLatency: "u64",
    latencySum: "f64",
    /** Where generated frames go: by this one is known whose signature is beyond reading. */
    destinations: AddressRange,
    destinationPort: "u32",
    /** When the burst in hand arrived. */
    now: "u64",
    /** Of the packet that was examined last. */
    signature: "ptr",
    frame: Frame,
    arrivals: arrayOf(TestArrival, TrafficLimit.ARRIVALS),
    buckets: arrayOf(LatencyBucket, TrafficLimit.LATENCY_BUCKETS),
  },
);
