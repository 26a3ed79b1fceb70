// Decides what a packet is when the device's verdict and a look at its last bytes do not.
import { Packet } from "../driver/packet";
import { TrafficLimit, Transport } from "../generated/constants";
import { StreamChecker } from "../generated/StreamChecker";
import { Frame } from "../packet/frame";
import { Ethernet, loadBig16, Ports } from "../packet/headers";
import { parse } from "../packet/parse";
import { Signature } from "./signature";
import { hasSoundIpHeader, isSound } from "./sums";

export const enum Arrival {
  /** Not a frame of this stream. */
  OTHER,
  INTACT,
  /** Its signature still says which frame it is. */
  DAMAGED,
  /** It is of this stream, but which frame cannot be told. */
  ILLEGIBLE,
}

/** Whether one of its halves is still this stream's. */
function resemblesOurs(checker: StreamChecker, signature: Signature): bool {
  const isIssued = signature.sequence < checker.opened;
  if (signature.stream === checker.stream) return isIssued || signature.latencyAt(checker.now) <= checker.now;
  return isIssued && signature.isSealedFor(Signature.identityOf(checker.stream, signature.sequence));
}

/** On its way to a destination, or sent back from one. */
function isAddressedAsOurs(checker: StreamChecker, frame: Frame): bool {
  if (!frame.hasPorts) return false;
  const port = checker.destinationPort;
  if (loadBig16(frame.l4) !== port && loadBig16(frame.l4 + Ports.DESTINATION) !== port) return false;
  const destinations = checker.destinations;
  const source = frame.addresses;
  return destinations.has(source, frame.isIpv6) || destinations.has(source + frame.addressBytes, frame.isIpv6);
}

function endingAt(frame: Frame, end: u32): Signature {
  return Signature.at(frame.data + end - TrafficLimit.SIGNATURE_BYTES);
}

/** For a packet in one buffer. It leaves the signature's address in the checker. */
export function examine(checker: StreamChecker, packet: Packet): Arrival {
  if (packet.length < Ethernet.BYTES + TrafficLimit.SIGNATURE_BYTES) return Arrival.OTHER;
  const frame = checker.frame;
  frame.reset(packet.data, packet.length);
  parse(frame, true);
  const kind = frame.transportKind;
  const isWhole = isSound(frame);
  // An ICMP error quotes a test frame, and the last fragment of one ends as it does.
  if (kind === Transport.FRAGMENT ? hasSoundIpHeader(frame) : kind === Transport.ICMP && isWhole) return Arrival.OTHER;
  // Padding or a trailer may follow the datagram. If its length is damaged, the frame's end is the better guess.
  let signature = endingAt(frame, frame.length);
  if (frame.end !== 0 && (isWhole || !signature.isWhole)) signature = endingAt(frame, frame.end);
  checker.signature = signature.address;
  if (signature.isWhole && signature.stream === checker.stream) {
    return isWhole && (!checker.hasFill || signature.hasIntactFill(frame.data)) ? Arrival.INTACT : Arrival.DAMAGED;
  }
  if (isWhole && signature.isWhole) return Arrival.OTHER;
  const isOurs = resemblesOurs(checker, signature) || (!isWhole && isAddressedAsOurs(checker, frame));
  return isOurs ? Arrival.ILLEGIBLE : Arrival.OTHER;
}
