// Takes the test frames out of a received burst, in stages: list them, count them, record their latencies, free them.
import { PacketBurst } from "../driver/burst";
import { Lcore } from "../driver/lcore";
import { Packet } from "../driver/packet";
import { Ptype, RxField, RxStatus, TrafficLimit, Transport } from "../generated/constants";
import { StreamChecker } from "../generated/StreamChecker";
import { TestArrival } from "../generated/TestArrival";
import { Ethernet, Ipv6, isTag, loadBig16 } from "../packet/headers";
import { Arrival, examine } from "./examine";
import { Signature } from "./signature";
import { countArrivals, openWindow, recordLatencies } from "./tally";
import { Timetable } from "./timetable";

const CHECKSUM_STATUS: u32 = RxStatus.L3L4P | RxStatus.XSUM_IPE | RxStatus.XSUM_L4E;
/** A bit for each packet type that can be a test frame. */
const TEST_TYPES: u32 = ((1 << Transport.TCP) | (1 << Transport.UDP)) * ((1 << Ptype.IPV4) | (1 << Ptype.IPV6));

class Listing {
  /** No checksum covers this field, which the device therefore does not judge. */
  @inline static hasIpv6Length(packet: Packet): bool {
    let network = Ethernet.BYTES;
    while (isTag(loadBig16(packet.data + network - sizeof<u16>()))) network += Ethernet.TAG_BYTES;
    return network + Ipv6.BYTES + loadBig16(packet.data + network + Ipv6.LENGTH) === packet.length;
  }

  @inline static add(at: usize, packet: Packet, signature: Signature, now: u64, isIntact: bool): void {
    const arrival = changetype<TestArrival>(at);
    const sequence = signature.sequence;
    const latency = signature.latencyAt(now);
    arrival.sequence = sequence;
    arrival.latency = latency;
    arrival.handle = packet.handle;
    arrival.isIntact = isIntact;
  }
}

/**
 * Lists a run of usual test frames: the device found their checksums good, and they end in their signature. Returns the
 * first packet that is not one.
 */
function listUsual(checker: StreamChecker, first: Packet, end: Packet, start: usize): Packet {
  const now = checker.now;
  let packet = first;
  for (let at = start; packet !== end; packet = packet.next, at += TestArrival.BYTES) {
    const data = packet.data;
    const type = packet.completion.ptypeWord & RxField.PTYPE_M;
    if (data === 0) break;
    if (type >= Ptype.PLAIN_COUNT) break;
    if (((TEST_TYPES >> type) & 1) === 0) break;
    if ((packet.completion.statusLow & CHECKSUM_STATUS) !== RxStatus.L3L4P) break;
    if (type >= Ptype.IPV6 && !Listing.hasIpv6Length(packet)) break;
    const signature = Signature.at(data + packet.length - TrafficLimit.SIGNATURE_BYTES);
    if (signature.stream !== checker.stream) break;
    if (!signature.isWhole) break;
    if (checker.hasFill && !signature.hasIntactFill(data)) break;
    Listing.add(at, packet, signature, now, true);
  }
  return packet;
}

/** Leaves only other traffic in the burst, and returns the end of the list. */
function listArrivals(lcore: Lcore, checker: StreamChecker, burst: PacketBurst): usize {
  const end = burst.end;
  let kept = burst.at(0);
  let at = checker.arrivals;
  for (let first = kept; first !== end; ) {
    const packet = listUsual(checker, first, end, at);
    at += first.distanceTo(packet) * TestArrival.BYTES;
    if (packet === end) break;
    first = packet.next;
    const arrival = packet.flatten(lcore) ? examine(checker, packet) : Arrival.OTHER;
    if (arrival === Arrival.OTHER) {
      if (kept !== packet) kept.copyFrom(packet);
      kept = kept.next;
    } else if (arrival === Arrival.ILLEGIBLE) {
      checker.corrupt++;
      lcore.release(packet.handle);
    } else {
      Listing.add(at, packet, Signature.at(checker.signature), checker.now, arrival === Arrival.INTACT);
      at += TestArrival.BYTES;
    }
  }
  burst.count = burst.indexOf(kept);
  return at;
}

/** Counts and frees the stream's frames, leaves all others in the burst, and returns how many frames were new. */
export function checkArrivals(lcore: Lcore, checker: StreamChecker, burst: PacketBurst, now: f64, stamped: f64): u32 {
  assert(burst.count <= TrafficLimit.ARRIVALS);
  openWindow(checker, <i64>stamped);
  checker.now = Timetable.wholeNanos(now);
  const before = checker.received + checker.corrupt;
  const end = listArrivals(lcore, checker, burst);
  countArrivals(checker, end);
  recordLatencies(checker, end);
  const count = <u32>(end - checker.arrivals) / TestArrival.BYTES;
  lcore.releaseAll(changetype<TestArrival>(checker.arrivals).handleAddress, count, TestArrival.BYTES);
  return <u32>(checker.received + checker.corrupt - before);
}
