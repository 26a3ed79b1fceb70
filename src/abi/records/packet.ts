/** Working records of the code that parses and segments packets. */
import { arrayOf, defineRecord } from "../layout.js";
import { Limit } from "./limits.js";

/** A contiguous frame and what is known about it. Offsets count from `data`. */
export const Frame = defineRecord(
  "Frame",
  { methodsIn: "packet/frame" },
  {
    data: "ptr",
    length: "u32",
    ptype: "u32",
    status: "u32",
    /** Added to the sum of the bytes from 16 on, it gives all ones if the L4 checksum is good. 0: nothing to check. */
    seed: "u32",
    hash: "u32",
    /** The Rx queue that it goes to. */
    queue: "ptr",
    completionTag: "u32",
    network: "u32",
    transport: "u32",
    /** Where the L4 datagram ends; 0 if it is cut short or malformed. */
    end: "u32",
    /** A counter to raise once the frame has been taken, or 0. */
    hits: "ptr",
    /** The IP protocol number; valid if `end` is not 0. */
    protocol: "u16",
    tag1: "u16",
    tag2: "u16",
    segmentBytes: "u16",
    drop: "u32",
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
