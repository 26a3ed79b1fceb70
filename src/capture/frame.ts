import { MILLIS_PER_SECOND, NANOS_PER_SECOND } from "../engine/units.js";

/** Time since 1970. One number cannot hold it to the nanosecond, and a bigint is too slow for every frame. */
export interface Timestamp {
  /** Whole seconds. */
  readonly seconds: number;
  /** 0 to 999,999,999. */
  readonly nanoseconds: number;
}

/** One frame of a capture, with the time at which it was captured. */
export interface CapturedFrame extends Timestamp {
  /** The frame as Ethernet, without a frame check sequence that the file declares. The bytes are yours to keep. */
  readonly bytes: Uint8Array;
  /** False for a frame that cannot become Ethernet, such as one of Wi-Fi. `bytes` are then as the file has them. */
  readonly isEthernet: boolean;
  /** How many bytes of the frame's end the capture left out. */
  readonly missingBytes: number;
  /** The file's link type, by tcpdump.org's numbers: 1 is Ethernet. */
  readonly linkType: number;
  /** The bytes that the file holds, before the frame became Ethernet. */
  readonly capturedLength: number;
  /** The bytes that the file says were on the link, before the frame became Ethernet. */
  readonly wireLength: number;
}

export function timestampOf(millisSince1970: number): Timestamp {
  const seconds = Math.floor(millisSince1970 / MILLIS_PER_SECOND);
  const fraction = (millisSince1970 - seconds * MILLIS_PER_SECOND) / MILLIS_PER_SECOND;
  return { seconds, nanoseconds: Math.floor(fraction * NANOS_PER_SECOND) };
}
