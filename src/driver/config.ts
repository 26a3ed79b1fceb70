import { Idpf } from "../abi/descriptors.js";

/** "split" has separate rings for buffers and completions. In "single" one ring carries both, as on a classic card. */
export type QueueModel = "split" | "single";

/** Which packets RSS hashes. A transport that is left out is hashed by its addresses if its family is listed. */
export type RssType = "ipv4" | "tcp4" | "udp4" | "sctp4" | "ipv6" | "tcp6" | "udp6" | "sctp6";

/** How receive-side scaling (RSS) spreads packets over the Rx queues. */
export interface RssSettings {
  /** 40 to 52 bytes. */
  key?: Uint8Array;
  /** Rx queue numbers, repeated to fill the device's 64 entries. */
  table?: readonly number[];
  /** Which packets are hashed. The others go to queue 0. */
  types?: readonly RssType[];
}

/** How a driver sets its function up. */
export interface DriverOptions {
  /** Queue pairs of each port: 1 to 16. Default 1. */
  queues?: number;
  /** Ports (vports) of the function: 1 to 4. Default 1. */
  ports?: number;
  /** For both directions, or for each. Default "split". */
  queueModel?: QueueModel | { rx: QueueModel; tx: QueueModel };
  /** Descriptors in each Tx and Rx ring: 16 to 8160, any number. Default 1024. */
  ringSize?: number;
  /** 68 to 9702. Default 9702. */
  mtu?: number;
  /** The port receives frames for any MAC address. Default true. */
  promiscuous?: boolean;
  /** A symmetric hash is the same for both directions of a flow. */
  rss?: RssSettings & { symmetric?: boolean };
  /** Buffers of each common size beyond those that the rings can hold. Default 8192. */
  spareBuffers?: number;
  /** Split Tx only. Default "flow". */
  txScheduling?: "flow" | "queue";
  /** Split Tx only. Default 1. */
  txQueuesPerCompletionQueue?: number;
  /** Split Rx only. Default 1. */
  rxQueuesPerBufferQueue?: number;
  /** Single Rx only. Default "flex". */
  rxDescriptors?: "flex" | "base";
  /** Single Tx only: Linux's TSO context descriptor or DPDK's. Default "base". */
  tsoContext?: "base" | "flex";
  /** Split Rx only: headers and payload arrive in separate buffers. */
  headerSplit?: boolean;
  /** Split Rx only: the device merges a TCP flow's segments (RSC). */
  coalescing?: boolean;
  /** Split Rx only: the device reports each frame's raw checksum. */
  rawChecksum?: boolean;
  /** Packet types, checksums and segmentation look inside VXLAN, Geneve and GRE. */
  tunnels?: boolean;
  /** Flow scheduling only: packets may be given a departure time. */
  pacing?: boolean;
  /** The driver takes charge of the card's PTP clock, as `ptp`, and every received packet has a timestamp. */
  ptp?: boolean;
  /** Flow scheduling only: how the device may report a packet that took its slow path. Default: it may not. */
  ruleMiss?: "completion" | "tag";
  /** The least time between interrupts for an awaited receive, in microseconds: 0 to 8190. Default "dynamic". */
  moderation?: "dynamic" | number;
}

export interface DriverConfig extends Required<Omit<DriverOptions, "queueModel" | "ruleMiss">> {
  readonly rxModel: QueueModel;
  readonly txModel: QueueModel;
  readonly ruleMiss?: "completion" | "tag";
}

export const DriverLimit = {
  QUEUES: 16,
  PORTS: 4,
  MIN_RING: 16,
  MAX_RING: Idpf.MAX_DESCS,
  /** A ring's length has 16 bits. */
  COMPLETION_RING: 0xffff,
  MIN_MTU: 68,
  MAX_MTU: Idpf.MAX_FRAME_SIZE - Idpf.PACKET_HDR_PAD,
  MIN_SPARE: 256,
  MAX_SPARE: 1 << 18,
  BURST: 4096,
  FRAGMENTS: 1024,
  MIN_RSS_KEY: 40,
  MAX_MODERATION: 8190,
} as const;
