/** The pcap and pcapng formats, and the records of the code that reads and writes them. */
import { arrayOf, defineRecord } from "../layout.js";
import { Frame } from "./packet.js";

export const CaptureLimit = {
  /** Twice the largest frame that BIG TCP makes. A longer record is taken for damage. */
  FRAME: 1 << 20,
  BLOCK: 16 << 20,
  INTERFACES: 1 << 16,
  /** Frames that one scan finds at most. */
  BATCH: 1024,
  /** An output buffer that holds this much takes no further frame. */
  OUTPUT: 2 << 20,
} as const;

export const FileFormat = { PCAP: 0, PCAPNG: 1 } as const;

// Offsets in the files' structures. BYTES ends the fixed fields.

export const PcapRecord = { SECONDS: 0, FRACTION: 4, CAPTURED_LENGTH: 8, WIRE_LENGTH: 12, BYTES: 16 } as const;

/** A pcapng block is whole words, and the last of them repeats its length. */
export const Block = { TYPE: 0, LENGTH: 4, BYTES: 8, WORD: 4 } as const;
/** A section's type reads the same in both byte orders. */
export const BlockType = { SECTION: 0x0a0d0d0a, INTERFACE: 1, OLD_PACKET: 2, SIMPLE_PACKET: 3, PACKET: 6 } as const;
export const SectionBlock = { BYTE_ORDER: 8, MAJOR: 12, BYTES: 24, BYTE_ORDER_MAGIC: 0x1a2b3c4d } as const;
export const InterfaceBlock = { LINK_TYPE: 8, SNAP_LENGTH: 12, BYTES: 16 } as const;
export const SimplePacketBlock = { WIRE_LENGTH: 8, BYTES: 12 } as const;
export const PacketBlock = {
  INTERFACE: 8,
  TIME_HIGH: 12,
  TIME_LOW: 16,
  CAPTURED_LENGTH: 20,
  WIRE_LENGTH: 24,
  BYTES: 28,
} as const;
export const BlockOption = { CODE: 0, LENGTH: 2, BYTES: 4 } as const;
export const OptionCode = { END: 0, PACKET_FLAGS: 2, TIME_RESOLUTION: 9, FCS_LENGTH: 13, TIME_OFFSET: 14 } as const;
/** Where `epb_flags` gives the bytes of the frame check sequence (FCS). Zero means that it is not known. */
export const PacketFlags = { FCS_SHIFT: 5, FCS_MASK: 0xf } as const;

/** From tcpdump.org's registry. Raw IP and Cisco HDLC also have older numbers that differ by system. */
export const LinkType = {
  BSD_LOOPBACK: 0,
  ETHERNET: 1,
  PPP: 9,
  OLD_RAW: 12,
  OPENBSD_RAW: 14,
  PPP_HDLC: 50,
  PPPOE: 51,
  RAW: 101,
  CISCO_HDLC: 104,
  OPENBSD_LOOPBACK: 108,
  NETBSD_HDLC: 112,
  LINUX_SLL: 113,
  PPP_PPPD: 166,
  PPI: 192,
  PPP_WITH_DIRECTION: 204,
  CISCO_HDLC_WITH_DIRECTION: 205,
  IPV4: 228,
  IPV6: 229,
  LINUX_SLL2: 276,
} as const;

/** Whether the file declares that an Ethernet frame ended in an FCS, and whether the capture holds all of it. */
export const Fcs = { NONE: 0, WHOLE: 1, CUT: 2 } as const;

/** Why a scan stopped. After DESCRIPTION they are all damage. */
export const ScanStop = {
  BATCH_FULL: 0,
  NEEDS_BYTES: 1,
  /** A whole section header or interface description is next, which the control plane reads. */
  DESCRIPTION: 2,
  FRAME_TOO_LONG: 3,
  BLOCK_TOO_LONG: 4,
  BLOCK_LENGTH: 5,
  BLOCK_ENDS_DIFFER: 6,
  HEADER_PAST_BLOCK: 7,
  FRAME_PAST_BLOCK: 8,
  UNKNOWN_INTERFACE: 9,
  NO_BYTE_ORDER: 10,
} as const;

/** Where frames were captured. A pcap file has one. */
export const CaptureInterface = defineRecord(
  "CaptureInterface",
  { methodsIn: "capture/interface" },
  {
    linkType: "u32",
    /** Zero for no limit. */
    snapLength: "u32",
    fcsBytes: "u32",
    /** For ticks of 2^-n seconds: n. The multiplier is then 0. */
    binaryExponent: "u32",
    /** Zero if 64 bits cannot count a second. */
    ticksPerSecond: "u64",
    /** Nanoseconds are ticks times the one, divided by the other. */
    multiplier: "u64",
    divisor: "u64",
    offsetSeconds: "f64",
  },
);

/** One frame of a capture. */
export const CaptureRecord = defineRecord(
  "CaptureRecord",
  {},
  {
    seconds: "f64",
    nanoseconds: "u32",
    /** These three are the file's, from before the frame became Ethernet. */
    linkType: "u32",
    capturedLength: "u32",
    wireLength: "u32",
    isEthernet: "bool",
    /** The frame without its FCS, counted from its batch's base. */
    offset: "u32",
    length: "u32",
    /** Bytes before the FCS that the capture left out. */
    missing: "u32",
    /** The last bytes of `length`, if they bypass the card. */
    trailer: "u32",
    /** One of Fcs. */
    fcs: "u32",
    /** The recorded FCS xor the right one, once it has been needed. */
    fcsError: "u32",
    knowsFcsError: "bool",
  },
);

const CRC_TABLE_ENTRIES = 256;

/** The frames that one scan found. They lie in the `bytes` from `base` on. */
export const CaptureBatch = defineRecord(
  "CaptureBatch",
  { methodsIn: "capture/batch" },
  {
    base: "ptr",
    bytes: "u32",
    count: "u32",
    /** The first frame that a wire has not yet put into its ring. */
    next: "u32",
    /** Of a wire's latest turn: the frames that no Ethernet could carry, and whether it stopped at one that was not due. */
    skipped: "u32",
    isEarly: "bool",
    /** Scratch. */
    frame: Frame,
  },
  { crcTable: arrayOf("u32", CRC_TABLE_ENTRIES), records: arrayOf(CaptureRecord, CaptureLimit.BATCH) },
);

export const CaptureScanner = defineRecord(
  "CaptureScanner",
  { methodsIn: "capture/scanner" },
  {
    /** The bytes that have been read and not yet scanned. */
    front: "ptr",
    back: "ptr",
    format: "u32",
    isBigEndian: "bool",
    /** Of a pcap record's header. */
    recordBytes: "u32",
    interfaces: "ptr",
    interfaceCount: "u32",
    /** The length or index that a stop is about. */
    detail: "u32",
    hasEthernet: "bool",
    /** The link type within the latest PPI header. */
    innerLinkType: "u32",
    /** What the link layer leaves of the frame that is being read. */
    data: "ptr",
    length: "u32",
    fcsBytes: "u32",
  },
  { batch: CaptureBatch },
);

/** A buffer of records on their way to a file. */
export const CaptureOutput = defineRecord(
  "CaptureOutput",
  { methodsIn: "capture/output" },
  {
    base: "ptr",
    /** Bytes that have been given to records, and how many of them are sure to have been written. */
    reserved: "u32",
    written: "u32",
    format: "u32",
    /** A pcap header says for all frames at once whether they end in an FCS. */
    declaresFcs: "bool",
    /** Frames whose times the format cannot hold. */
    wrappedTimes: "f64",
    crcTable: arrayOf("u32", CRC_TABLE_ENTRIES),
  },
);
