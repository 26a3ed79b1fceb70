/** Why a packet was dropped, and which rule a driver broke. */

export const Drop = {
  NONE: 0,
  RUNT: 1,
  OVERSIZE: 2,
  NO_BUFFER: 3,
  PORT_DOWN: 4,
  QUEUE_STOPPED: 5,
  NO_MATCH: 6,
  RULE: 7,
  SPOOF: 8,
  VLAN: 9,
  LINK_DOWN: 10,
  BAD_OFFLOAD: 11,
  BAD_DESCRIPTOR: 12,
  BEYOND_HORIZON: 13,
  WIRE_FAULT: 14,
  WIRE_REFUSED: 15,
  UNSENT: 16,
} as const;

/** The name of each drop counter, in the order of its code. */
export const DROP_REASONS = [
  "runt",
  "oversize",
  "noBuffer",
  "portDown",
  "queueStopped",
  "noMatch",
  "rule",
  "spoof",
  "vlan",
  "linkDown",
  "badOffload",
  "badDescriptor",
  "beyondHorizon",
  "wireFault",
  "wireRefused",
  "unsent",
] as const;

/** Why a packet was dropped. */
export type DropReason = (typeof DROP_REASONS)[number];
/** The packets that were dropped for each reason. */
export type DropCounts = Record<DropReason, number>;

export function dropReason(code: number): DropReason | undefined {
  return DROP_REASONS[code - Drop.RUNT];
}

export function countDrops(countOf: (reason: DropReason, code: number) => number): DropCounts {
  return Object.fromEntries(DROP_REASONS.map((reason, at) => [reason, countOf(reason, at + Drop.RUNT)])) as DropCounts;
}

export const Violation = {
  NONE: 0,
  TAIL_PAST_RING: 1,
  DMA_UNMAPPED: 2,
  DESCRIPTOR_TYPE: 3,
  CHAIN_TOO_LONG: 4,
  FRAME_LENGTH: 5,
  TSO_MSS: 6,
  TSO_HEADERS: 7,
  // The device can carry on past the following, so it looks for them only in strict mode.
  TSO_LENGTH: 8,
  TSO_HEADER_LENGTH: 9,
  HEADER_BUFFERS: 10,
  SEGMENT_BUFFERS: 11,
  EMPTY_BUFFER: 12,
  TAG_IN_FLIGHT: 13,
  BUFFER_POSTED_TWICE: 14,
  COMPLETION_OVERRUN: 15,
} as const;
