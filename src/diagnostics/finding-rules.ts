/** The rules that a driver can break, by their public names. */
import { Idpf } from "../abi/descriptors.js";
import { Limit } from "../abi/records/limits.js";
import { Violation } from "../abi/records/outcomes.js";
import { hex } from "./descriptors.js";

/** The name of a rule. docs/testing-drivers.md explains each. */
export type FindingRule =
  | "tailPastRing"
  | "dmaUnmapped"
  | "descriptorType"
  | "chainTooLong"
  | "frameLength"
  | "tsoMss"
  | "tsoHeaders"
  | "tsoLength"
  | "tsoHeaderLength"
  | "headerBuffers"
  | "segmentBuffers"
  | "emptyBuffer"
  | "tagInFlight"
  | "bufferPostedTwice"
  | "completionOverrun"
  | "operationOrder"
  | "badRequest"
  | "staleWrite";

/** Each rule's code in the data path, and what to say given the value that the data path reported. */
const RULES: Record<
  Exclude<FindingRule, "operationOrder" | "badRequest" | "staleWrite">,
  [number, (value: bigint) => string]
> = {
  tailPastRing: [Violation.TAIL_PAST_RING, (tail) => `the tail ${tail} lies past the ring`],
  dmaUnmapped: [Violation.DMA_UNMAPPED, (address) => `${hex(address)} is not mapped for this access`],
  descriptorType: [Violation.DESCRIPTOR_TYPE, (type) => `a descriptor of type ${type} does not belong here`],
  chainTooLong: [
    Violation.CHAIN_TOO_LONG,
    () => `the packet has over ${Limit.PACKET_DESCRIPTORS} descriptors or ${Limit.FRAGMENTS} mapped pieces`,
  ],
  frameLength: [Violation.FRAME_LENGTH, (length) => `a frame of ${length} bytes cannot be sent`],
  tsoMss: [Violation.TSO_MSS, (mss) => `the MSS ${mss} is outside ${Idpf.TX_TSO_MIN_MSS} to ${Idpf.MAX_TSO_MSS}`],
  tsoHeaders: [Violation.TSO_HEADERS, () => "the packet to be segmented has no whole TCP or UDP header"],
  tsoLength: [Violation.TSO_LENGTH, (bytes) => `the buffers hold ${bytes} bytes of payload, not what the context says`],
  tsoHeaderLength: [
    Violation.TSO_HEADER_LENGTH,
    (bytes) => `the headers have ${bytes} bytes, not what the driver says`,
  ],
  headerBuffers: [Violation.HEADER_BUFFERS, () => `the headers lie in more than ${Limit.HEADER_BUFFERS} buffers`],
  segmentBuffers: [Violation.SEGMENT_BUFFERS, () => `one frame takes more than ${Idpf.TX_MAX_MTU_SEG} buffers`],
  emptyBuffer: [Violation.EMPTY_BUFFER, () => "a data descriptor has no bytes"],
  tagInFlight: [Violation.TAG_IN_FLIGHT, (tag) => `tag ${tag} is used again before it was completed`],
  bufferPostedTwice: [Violation.BUFFER_POSTED_TWICE, (buffer) => `the device already holds the buffer ${hex(buffer)}`],
  completionOverrun: [
    Violation.COMPLETION_OVERRUN,
    (count) => `${count} completions can be unread at once, which is too many for their ring`,
  ],
};

export function explain(violation: number, value: bigint): { rule: FindingRule; message: string } {
  for (const [rule, [code, describe]] of Object.entries(RULES)) {
    if (code === violation) return { rule: rule as FindingRule, message: describe(value) };
  }
  throw new Error(`the data path reported the unknown violation ${violation}`);
}
