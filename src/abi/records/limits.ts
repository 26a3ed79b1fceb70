/** What the card holds at most. docs/limits.md lists the ones that users meet. */
import { Idpf } from "../descriptors.js";

const FCS_BYTES = 4;

export const Limit = {
  WORKERS: 8,
  /** One bit each in a 128-bit set. */
  VPORTS: 128,
  /** Tx or Rx queues of one function; there are twice as many buffer queues. */
  QUEUES: 64,
  VECTORS: 64,
  RSS_TABLE: 64,
  /** Packets that a worker takes from one ring before it looks at requests and other rings. */
  BURST: 128,
  MIN_FRAME: 60,
  FCS_BYTES,
  /** DPDK takes the advertised frame size for the MTU and adds the link overhead again. */
  FRAME: Idpf.MAX_FRAME_SIZE + Idpf.PACKET_HDR_PAD - FCS_BYTES,
  /** Room for any one frame or segment with tags added. */
  STAGE: 10_496,
  /** The context descriptor has eight bits for the header length. */
  TSO_HEADER: 255,
  /** Headers that software segmentation copes with. */
  HEADER: 512,
  /** An 18-bit payload and its headers. */
  SUPER_FRAME: 0x3ffff + 512,
  PACKET_DESCRIPTORS: 512,
  /** Pieces of one packet once its buffers are cut at mappings or at the descriptor's length limit. */
  FRAGMENTS: 2048,
  HEADER_BUFFERS: 3,
  MIN_RX_BUFFER: 64,
  /** Buffers of one received packet: more than the largest frame needs of the smallest buffer. */
  RX_PIECES: 160,
  PAGE_SHIFT: 12,
} as const;

/** Earliest departure time: 23 bits count ticks, and half of their range lies ahead. */
export const Pacing = { TICK_NANOS: 512, STAMP_MASK: 0x7fffff, HORIZON_TICKS: 0x400000, OVERFLOW: 0x800000 } as const;
