/** What threads share to reach each other: rings, doorbells and wake-ups. */
import { CACHE_LINE, defineRecord, defineStruct, ref } from "../layout.js";
import { Limit } from "./limits.js";

/** A position in a ring of any size. `phase` is the GEN value of the current lap. */
export const Ring = defineRecord("Ring", { methodsIn: "ring/ring" }, { size: "u32", next: "u32", phase: "u32" });

/** The frames that a Tx queue or a link has got rid of since it was last pushed back, and between the two times before. */
export const Credit = defineRecord("Credit", { methodsIn: "ring/credit" }, { taken: "u32", expected: "u32" });

/** DROWSY: it has announced sleep and is taking a last look, so it may still touch rings. */
export const Mode = { RUNNING: 0, DROWSY: 1, SLEEPING: 2 } as const;

export const Request = { CONTROL: 1, DOORBELL: 2, INTERRUPTS: 4 } as const;

export const Waker = defineRecord("Waker", { methodsIn: "ring/waker" }, { mode: "u32", requests: "u32" }, {});

/** The bus's side of a doorbell. It lies outside the doorbell pages, which a guest may map. */
export const DoorbellTrap = defineRecord("DoorbellTrap", {}, { parked: "bool", waker: ref(Waker) });

/** Tx, Rx and two buffer queue tails for each queue number, a cache line apart. Each trap lies BYTES after its tail. */
export const Doorbells = { SPACING: CACHE_LINE, BYTES: 4 * Limit.QUEUES * CACHE_LINE } as const;

/** Frames from one thread to another. Positions count bytes and wrap at 2^32. */
export const FrameRing = defineRecord(
  "FrameRing",
  { methodsIn: "ring/frame-ring" },
  { entries: "ptr", capacity: "u32", producer: ref(Waker), consumer: ref(Waker) },
  { written: "u32", knownReleased: "u32" },
  { published: "u32" },
  { read: "u32", knownPublished: "u32" },
  { released: "u32" },
);

/** What precedes each frame in a FrameRing. It ends in a virtio_net_hdr_v1, so a TAP takes both in one call. */
export const FrameEntry = defineStruct("FrameEntry", {}, CACHE_LINE, {
  length: [0, "u32"],
  /** Outgoing: the Tx queue it came from. Incoming: the device notes here the Rx queue that took it. */
  queue: [4, "u32"],
  drop: [8, "u32"],
  segments: [12, "u32"],
  /** Incoming, if not 0: a TCP frame over this MTU is segmented to fit, and any other is dropped. */
  mtu: [16, "u32"],
  offloadFlags: [52, "u8"],
  gsoType: [53, "u8"],
  headerBytes: [54, "u16"],
  mss: [56, "u16"],
  checksumStart: [58, "u16"],
  checksumOffset: [60, "u16"],
});

export const VirtioNet = {
  HEADER_BYTES: 12,
  NEEDS_CSUM: 1,
  GSO_TCPV4: 1,
  GSO_TCPV6: 4,
  GSO_UDP_L4: 5,
  GSO_ECN: 0x80,
} as const;
