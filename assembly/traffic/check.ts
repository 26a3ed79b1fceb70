// Counts the test frames that come back. A frame's first arrival decides whether it is received or corrupt, and any
// later one is a duplicate.
import { PacketBurst } from "../driver/burst";
import { Lcore } from "../driver/lcore";
import { Packet } from "../driver/packet";
import { Ptype, RxField, RxStatus, TrafficLimit, Transport } from "../generated/constants";
import { LatencyBucket } from "../generated/LatencyBucket";
import { StreamChecker } from "../generated/StreamChecker";
import { Ethernet, Ipv6, isTag, loadBig16 } from "../packet/headers";
import { Arrival, examine } from "./examine";
import { Signature } from "./signature";

const WORD_BITS: u64 = 64;
const CHECKSUM_STATUS: u32 = RxStatus.L3L4P | RxStatus.XSUM_IPE | RxStatus.XSUM_L4E;
/** A bit for each packet type that can be a test frame. */
const TEST_TYPES: u32 = ((1 << Transport.TCP) | (1 << Transport.UDP)) * ((1 << Ptype.IPV4) | (1 << Ptype.IPV6));
/** An f32's exponent and the first seven bits of its fraction number buckets that are each under 1% wide. */
const BUCKET_SHIFT: u32 = 16;

class Tally {
  @inline static wordOf(checker: StreamChecker, sequence: u64): usize {
    return checker.seen + ((<u32>sequence & (TrafficLimit.WINDOW - 1)) / <u32>WORD_BITS) * sizeof<u64>();
  }

  /** No checksum covers this field, which the device therefore does not judge. */
  @inline static hasIpv6Length(packet: Packet): bool {
    let network = Ethernet.BYTES;
    while (isTag(loadBig16(packet.data + network - sizeof<u16>()))) network += Ethernet.TAG_BYTES;
    return network + Ipv6.BYTES + loadBig16(packet.data + network + Ipv6.LENGTH) === packet.length;
  }

  /** The usual test frame: the device found its checksums good, and it ends in its signature. */
  @inline static isPlainlyIntact(checker: StreamChecker, packet: Packet, signature: Signature): bool {
    const type = packet.completion.ptypeWord & RxField.PTYPE_M;
    if (packet.isChained || type >= Ptype.PLAIN_COUNT || !((TEST_TYPES >> type) & 1)) return false;
    if ((packet.completion.statusLow & CHECKSUM_STATUS) !== RxStatus.L3L4P) return false;
    if (type >= Ptype.IPV6 && !Tally.hasIpv6Length(packet)) return false;
    if (signature.stream !== checker.stream || !signature.isWhole) return false;
    return !checker.hasFill || signature.hasIntactFill(packet.data);
  }

  /** Marks a frame as seen. False, and counted, if it was seen before or that can no longer be told. */
  @inline static isFirst(checker: StreamChecker, sequence: u64): bool {
    if (checker.opened - 1 - sequence >= TrafficLimit.WINDOW) {
      checker.tooLate++;
      return false;
    }
    const word = Tally.wordOf(checker, sequence);
    const bit = (<u64>1) << sequence;
    const seen = load<u64>(word);
    store<u64>(word, seen | bit);
    if (seen & bit) checker.duplicated++;
    return (seen & bit) === 0;
  }

  /** A frame is reordered if one that was sent after it came first (RFC 4737, section 3.3). */
  @inline static receive(checker: StreamChecker, sequence: u64, latency: u64): void {
    checker.received++;
    if (sequence < checker.next) checker.reordered++;
    else checker.next = sequence + 1;
    const index = (reinterpret<u32>(<f32>(<i64>(latency | 1))) - reinterpret<u32>(<f32>1)) >> BUCKET_SHIFT;
    const bucket = changetype<LatencyBucket>(checker.buckets + index * LatencyBucket.BYTES);
    bucket.count++;
    if (latency > bucket.most) bucket.most = latency;
    if (latency > checker.recentLatency) checker.recentLatency = latency;
    if (latency < checker.leastLatency) checker.leastLatency = latency;
  }
}

/** Clears the bits of the frames that have been stamped since the last call. */
function openWindow(checker: StreamChecker, stamped: u64): void {
  for (; checker.opened < stamped; checker.opened += WORD_BITS) store<u64>(Tally.wordOf(checker, checker.opened), 0);
}

/** Counts and frees the stream's frames, leaves all others in the burst, and returns how many frames were new. */
export function checkArrivals(lcore: Lcore, checker: StreamChecker, burst: PacketBurst, now: f64, stamped: f64): u32 {
  openWindow(checker, <i64>stamped);
  checker.now = <i64>now;
  const before = checker.received + checker.corrupt;
  const end = burst.end;
  let kept = burst.at(0);
  let latencySum: u64 = 0;
  for (let packet = kept; packet !== end; packet = packet.next) {
    let signature = Signature.at(packet.data + packet.length - TrafficLimit.SIGNATURE_BYTES);
    let arrival = Arrival.INTACT;
    if (!Tally.isPlainlyIntact(checker, packet, signature)) {
      arrival = packet.flatten(lcore) ? examine(checker, packet) : Arrival.OTHER;
      signature = Signature.at(checker.signature);
      if (arrival === Arrival.OTHER) {
        if (kept !== packet) kept.copyFrom(packet);
        kept = kept.next;
        continue;
      }
    }
    if (arrival === Arrival.ILLEGIBLE) checker.corrupt++;
    else if (Tally.isFirst(checker, signature.sequence)) {
      const latency = signature.latencyAt(checker.now);
      if (arrival === Arrival.DAMAGED) checker.corrupt++;
      else {
        Tally.receive(checker, signature.sequence, latency);
        latencySum += latency;
      }
    }
    lcore.release(packet.handle);
  }
  burst.count = burst.indexOf(kept);
  checker.latencySum += <f64>latencySum;
  return <u32>(checker.received + checker.corrupt - before);
}
