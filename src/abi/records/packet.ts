/** Working records of the code that parses and segments packets. */
import { arrayOf, defineRecord } from "../layout.js";
import { Limit } from "./limits.js";

export const Checksums = { IP: 1, TRANSPORT: 2, ALL: 3 } as const;

/** A frame's flags. The lowest bits are the Checksums that are still open: the copy that delivers it fills them in. */
export const FrameFlag = {
  /** The open checksums may be those inside a tunnel. */
  TUNNELS: 4,
  /** It has been parsed and judged already. */
  JUDGED: 8,
  /** Its completion takes more than a tag: see `descriptors`, `latch` and the two flags that follow. */
  EXTRAS: 16,
  REPORT: 32,
  TAG_IGNORED: 64,
} as const;

/** A contiguous frame and what is known about it, in one cache line. Offsets count from `data`. */
export const Frame = defineRecord(
  "Frame",
  { methodsIn: "packet/frame" },
  {
    // The fetch stage writes these.
    data: "ptr",
    length: "u32",
    flags: "u16",
    completionTag: "u16",
    /** How many slots of the Tx ring it takes. */
    descriptors: "u16",
    /** One more than the index of the latch that takes its time, or 0. */
    latch: "u16",
    // The parser writes these.
    ptype: "u32",
    status: "u32",
    network: "u32",
    transport: "u32",
    /** Where the L4 datagram ends; 0 if it is cut short or malformed. */
    end: "u32",
    /** Added to the sum of the bytes from 16 on, it gives all ones if the L4 checksum is good. 0: nothing to check. */
    seed: "u32",
    /** The IP protocol number; valid if `end` is not 0. */
    protocol: "u16",
    /** What belongs in the IPv4 header, while that checksum is open. */
    ipChecksum: "u16",
    // Steering writes these.
    hash: "u32",
    /** The Rx queue that it goes to, or 0. */
    queue: "ptr",
    /** A counter to raise once the frame has been taken, or 0. */
    hits: "ptr",
    tag1: "u16",
    tag2: "u16",
    segmentBytes: "u16",
    drop: "u16",
  },
);

export const Fragment = defineRecord("Fragment", {}, { data: "ptr", length: "u32" });

/** A packet in pieces, with a position to read from. */
export const Fragments = defineRecord(
  "Fragments",
  { methodsIn: "packet/fragments" },
  { count: "u32", bytes: "u32", index: "u32", offset: "u32", list: arrayOf(Fragment, Limit.FRAGMENTS) },
);

/** The frame whose checksums an offload fills in, and the frame that carries it if there is a tunnel. */
export const Layers = defineRecord("Layers", {}, { outer: Frame, inner: Frame, tunnel: "u32" });

export const Segmenter = defineRecord(
  "Segmenter",
  {},
  {
    layers: Layers,
    headerBytes: "u32",
    /** Where the payload starts in the source: past `headerBytes` if a jumbo option was taken out. */
    payloadStart: "u32",
    payloadBytes: "u32",
    mss: "u32",
    count: "u32",
    /** Of the innermost packet; the offsets count from the start of the frame. */
    network: "u32",
    transport: "u32",
    isIpv6: "bool",
    isTcp: "bool",
    id: "u32",
    sequence: "u32",
    flags: "u32",
    /** Sums of the header fields that all segments share. */
    outerIpSum: "u32",
    ipSum: "u32",
    transportSum: "u32",
    /** A vector more than the limit, since headers are copied in whole vectors. */
    header: Limit.HEADER + 16,
  },
);
