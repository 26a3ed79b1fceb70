/** The driver's side of each queue, its buffers and its bursts. */
import { Idpf, RxCompletion, RxField } from "../descriptors.js";
import { arrayOf, CACHE_LINE, defineRecord, ref } from "../layout.js";
import { Ring } from "./bus.js";
import { Limit } from "./limits.js";
import { Fragments, Segmenter } from "./packet.js";
import { DropTable } from "./vport.js";

/** A buffer's handle is its address, with its size class and the chain flag in the low bits. */
export const Handle = { CLASS_MASK: 7, CHAINED: 8, TAG_BITS: CACHE_LINE - 1 } as const;

export const SizeClass = { SMALL: 0, LARGE: 1, COUNT: 5 } as const;

/** Only chained, spare and sealed buffers use it. In a chain, `data` and `length` say which bytes are the packet's. */
export const BufferHeader = defineRecord(
  "BufferHeader",
  {},
  { next: "u32", data: "ptr", length: "u32", nextBatch: "u32", seal: "u32" },
);

/** The headroom takes the longest headers that the device splits off. */
const PREFIX_BYTES = CACHE_LINE + Idpf.HDR_BUF_SIZE;

/** What lies before a buffer: its header, then the room into which a packet can grow at its start. */
export const BufferPrefix = { BYTES: PREFIX_BYTES, HEADROOM: PREFIX_BYTES - CACHE_LINE / 2 } as const;

/** An odd number of cache lines, so that header buffers spread over all cache sets. */
export const HeaderBuffer = { STRIDE: CACHE_LINE + Idpf.HDR_BUF_SIZE } as const;

/** All buffers of one size. Threads take and return them in batches, without a lock. */
export const Mempool = defineRecord(
  "Mempool",
  {},
  { first: "u32", stride: "u32", bufferBytes: "u32", count: "u32", batch: "u32" },
  {
    /** The top batch's handle, under a count of changes that defeats ABA. */
    top: "u64",
    /** Buffers ever handed out; the rest have never been touched. */
    carved: "u32",
    available: "u32",
  },
);

export const CacheLimit = { CAPACITY: 256 } as const;

/** One thread's spare buffers of one size. */
export const BufferCache = defineRecord(
  "BufferCache",
  { methodsIn: "driver/buffer-cache" },
  {
    count: "u32",
    limit: "u32",
    mempool: ref(Mempool),
    /** The same as `limit`, or 0 in strict mode, where no buffer comes straight back. */
    directLimit: "u32",
    /** In strict mode, the list of freed buffers that are not to be used yet. */
    oldest: "u32",
    newest: "u32",
    quarantined: "u32",
    staleWrites: "u32",
    handles: arrayOf("u32", CacheLimit.CAPACITY),
  },
  {},
);

/** Each offer to another thread has a number of its own. */
export const LcoreState = { FREE: 0, ATTACHED: 1, CLOSED: 2, FIRST_OFFER: 3 } as const;

/** A packet's offload word: the MSS in the low bits, under these flags. */
export const Offload = {
  MSS_MASK: 0xffff,
  CHECKSUM: 0x10000,
  DEPARTURE: 0x20000,
  TAG1: 0x40000,
  TAG2: 0x80000,
  /** The card is to note when it sends the packet, in the latch whose index lies above this flag. */
  TIMESTAMP: 0x100000,
  LATCH_SHIFT: 21,
} as const;

/** What a packet's `l3` and `l4` hold in place of an address. UNCACHED: its bytes may yet change, so look each time. */
export const HeaderMark = { UNKNOWN: 0, NONE: 1, UNCACHED: 2 } as const;

/**
 * How an Rx descriptor becomes RxFlag bits. The flags that need no lookup are numbered as the descriptor has them, and the
 * others come from two tables: what a packet type can have, and what a status says. The latter's index is the
 * checksum bits of the status byte, and two more where that byte has others.
 */
export const FlagWord = { KNOWN: 0x400, TUNNEL: 0x200, WITHOUT_UDP_CHECKSUM: 1, IN_TUNNEL: 2, VERDICTS: 256 } as const;

export const Packet = defineRecord(
  "Packet",
  { methodsIn: "driver/packet" },
  {
    handle: "u32",
    /** The address of its first byte; 0 for a chain. */
    data: "ptr",
    length: "u32",
    offloads: "u32",
    /** The addresses of its IP and transport headers, or one of HeaderMark. */
    l3: "ptr",
    l4: "ptr",
    /** Its bits of RxFlag with FlagWord.KNOWN; 0 until they have been worked out. */
    flags: "u32",
    /** Segments that software segmentation has already sent. */
    segmentsSent: "u32",
    departure: "f64",
    /** When it arrived, on the engine's clock, if `completion` has a timestamp. */
    timestamp: "f64",
    /** The last Rx descriptor as the driver read it, in the split-queue layout. All zero if it was not received. */
    completion: RxCompletion,
    /** Valid if `offloads` asks for them. */
    tag1: "u16",
    tag2: "u16",
    /** Makes it whole vectors, so that none straddles two cache lines. */
    unused: "u64",
  },
);

/** The card's clock read `nanos` when the engine's read `origin`, and runs `rate` times as fast. */
export const Timebase = defineRecord(
  "Timebase",
  { methodsIn: "driver/timebase" },
  { origin: "f64", nanos: "u64", rate: "f64" },
);

/** Which outermost headers a packet type has. IP goes by its EtherType's first byte, which differs from every tag's. */
export const Layer = { IPV4: 0x08, IPV6: 0x86, TRANSPORT: 1 } as const;

/** What one thread needs to drive queues. */
export const Lcore = defineRecord(
  "Lcore",
  { methodsIn: "driver/lcore" },
  { caches: arrayOf(BufferCache, SizeClass.COUNT) },
  {
    /** One of LcoreState. */
    state: "u32",
    isStrict: "bool",
    canPace: "bool",
    timebase: ref(Timebase),
    /** The pacing clock when it was last read. */
    presentTick: "u64",
    /** A buffer's bus address less its address here. */
    busOffset: "u64",
    /** Takes each further buffer of a received chain. */
    piece: Packet,
    segmenter: Segmenter,
    fragments: Fragments,
    /** Bits of Layer for each packet type. */
    layersOfType: arrayOf("u8", RxField.PTYPE_M + 1),
    /** The two tables of FlagWord. */
    flagsOfType: arrayOf("u32", RxField.PTYPE_M + 1),
    flagsOfVerdict: arrayOf("u32", FlagWord.VERDICTS),
  },
);

/** The buffers that one Rx descriptor has filled. `handle` is 0 if none is posted under its id. */
export const FilledBuffers = defineRecord(
  "FilledBuffers",
  {},
  { id: "u32", handle: "u32", payloadBytes: "u32", room: "u32", header: "ptr", headerBytes: "u32" },
);

/** Its packets follow it. */
export const PacketBurst = defineRecord(
  "PacketBurst",
  { methodsIn: "driver/burst" },
  {
    count: "u32",
    capacity: "u32",
    /** The packets that the latest send or dispatch had no room for. */
    refused: "u32",
    /** The application has asked for a received packet's flags, or where its headers are. */
    wantsDescriptions: "bool",
  },
  {},
);

/** Passes ids from where they come free to where they are used again. Entries carry their own GEN bit. */
export const RefillQueue = defineRecord(
  "RefillQueue",
  { methodsIn: "ring/refill-queue" },
  { entries: "ptr", producer: Ring, consumer: Ring },
);

/** A buffer queue, or the ring of a single-model Rx queue. */
export const BufferRing = defineRecord(
  "BufferRing",
  {},
  {
    descriptors: "ptr",
    position: Ring,
    doorbell: "ptr",
    sizeClass: "u32",
    bufferBytes: "u32",
    isSingle: "bool",
    /** For each id, the handle of its payload buffer. */
    payloads: "ptr",
    /** With header split, the header buffers in the order of their ids. */
    headers: "ptr",
    /** Descriptors written since the last tail write. */
    unannounced: "u32",
    stride: "u32",
  },
);

/** One Rx queue's use of a buffer queue. */
export const BufferQueueSet = defineRecord("BufferQueueSet", {}, { bufferRing: ref(BufferRing), refill: RefillQueue });

export const Receiver = defineRecord(
  "Receiver",
  {},
  {
    descriptors: "ptr",
    position: Ring,
    format: "u32",
    isRunning: "bool",
    /** The Tx queue whose completions are reaped when buffers run out. */
    partner: "ptr",
    large: BufferQueueSet,
    small: BufferQueueSet,
    /** Whether the latest receive could not post a buffer because the pool was empty, and how many could not. */
    isStarved: "bool",
    starved: "u64",
    drops: DropTable.BYTES,
  },
  {},
);

export const CompletionRing = defineRecord(
  "CompletionRing",
  {},
  { descriptors: "ptr", position: Ring, missInTag: "bool", senders: arrayOf("ptr", Limit.QUEUES) },
  {},
);

export const Sender = defineRecord(
  "Sender",
  {},
  {
    descriptors: "ptr",
    position: Ring,
    /** The first ring slot that the device may still read. */
    head: "u32",
    doorbell: "ptr",
    model: "u32",
    isRunning: "bool",
    completionRing: ref(CompletionRing),
    relativeId: "u32",
    /** The handle of each packet in flight: by tag under flow scheduling, otherwise by its last ring slot. */
    inFlight: "ptr",
    tagCount: "u32",
    tags: RefillQueue,
    sinceReport: "u32",
    reportGap: "u32",
    /** Packets sent in runs since completions were last read, and how many may be. */
    sinceReap: "u32",
    batch: "u32",
    sent: "u64",
    completed: "u64",
    maxBuffers: "u32",
    tunnels: "bool",
    baseContext: "bool",
    /** For each tag, whether one of its rule-miss and reinject completions has come. */
    halfDone: "ptr",
    sawMarker: "bool",
    softwareSegmented: "u64",
    flattened: "u64",
    ruleMisses: "u64",
    drops: DropTable.BYTES,
  },
  {},
);
