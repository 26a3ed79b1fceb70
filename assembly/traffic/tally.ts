// Counts test frames. A frame's first arrival decides whether it is received or corrupt, and any later one is a duplicate.
import { TrafficLimit } from "../generated/constants";
import { LatencyBucket } from "../generated/LatencyBucket";
import { StreamChecker } from "../generated/StreamChecker";
import { TestArrival } from "../generated/TestArrival";

const WORD_BITS: u32 = 64;
/** An f32's exponent and the first seven bits of its fraction number buckets that are each under 1% wide. */
const BUCKET_SHIFT: u32 = 16;

function wordOf(seen: usize, sequence: u64): usize {
  return seen + ((<u32>sequence & (TrafficLimit.WINDOW - 1)) / WORD_BITS) * sizeof<u64>();
}

/** Clears the bits of the frames that have been stamped since the last call. */
export function openWindow(checker: StreamChecker, stamped: u64): void {
  for (; checker.opened < stamped; checker.opened += WORD_BITS) store<u64>(wordOf(checker.seen, checker.opened), 0);
}

/** Of the arrivals up to `end`. Only those that count as received stay marked as intact. */
export function countArrivals(checker: StreamChecker, end: usize): void {
  const seen = checker.seen;
  const newest = checker.opened - 1;
  let next = checker.next;
  let received = checker.received;
  for (let at = checker.arrivals; at !== end; at += TestArrival.BYTES) {
    const arrival = changetype<TestArrival>(at);
    const sequence = arrival.sequence;
    const word = wordOf(seen, sequence);
    const bits = load<u64>(word);
    const bit = (<u64>1) << sequence;
    if (newest - sequence >= TrafficLimit.WINDOW) checker.tooLate++;
    else if (bits & bit) checker.duplicated++;
    else {
      store<u64>(word, bits | bit);
      if (arrival.isIntact) {
        received++;
        // A frame is reordered if one that was sent after it came first (RFC 4737, section 3.3).
        if (sequence < next) checker.reordered++;
        else next = sequence + 1;
        continue;
      }
      checker.corrupt++;
    }
    arrival.isIntact = false;
  }
  checker.next = next;
  checker.received = received;
}

/** Of the arrivals that are still marked as intact. */
export function recordLatencies(checker: StreamChecker, end: usize): void {
  let least = checker.leastLatency;
  let most = checker.recentLatency;
  let sum: u64 = 0;
  for (let at = checker.arrivals; at !== end; at += TestArrival.BYTES) {
    const arrival = changetype<TestArrival>(at);
    if (!arrival.isIntact) continue;
    const latency = arrival.latency;
    const index = (reinterpret<u32>(<f32>(<i64>(latency | 1))) - reinterpret<u32>(<f32>1)) >> BUCKET_SHIFT;
    const bucket = changetype<LatencyBucket>(checker.buckets + index * LatencyBucket.BYTES);
    bucket.count++;
    if (latency > bucket.most) bucket.most = latency;
    least = min(least, latency);
    most = max(most, latency);
    sum += latency;
  }
  checker.leastLatency = least;
  checker.recentLatency = most;
  checker.latencySum += <f64>sum;
}
