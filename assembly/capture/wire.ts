// A capture's frames into a wire's ring, and a ring's or a burst's frames into a capture.
import { PacketBurst } from "../driver/burst";
import { CaptureRecord } from "../generated/CaptureRecord";
import { Fcs, Limit, Transport } from "../generated/constants";
import { copy } from "../packet/copy";
import { parse } from "../packet/parse";
import { FrameRing } from "../ring/frame-ring";
import { clearEntry } from "../wires/rings";
import { CaptureBatch } from "./batch";
import { endsInFcs } from "./fcs";
import { NANOS_PER_SECOND } from "./interface";
import { CaptureOutput } from "./output";

/** The last bytes of a frame that must bypass the card, because they alone would take it over the MTU. */
function trailerOverMtu(batch: CaptureBatch, record: CaptureRecord, mtu: u32): u32 {
  const frame = batch.frame;
  const length = record.length;
  frame.reset(batch.dataOf(record), length);
  parse(frame, true);
  const longest = frame.network + mtu;
  if (length <= longest) return 0;
  // Segmenting it would lose the trailer and mend a bad checksum.
  const isTcpThatFits = frame.transportKind === Transport.TCP && frame.end !== 0 && frame.end <= longest;
  if (isTcpThatFits) return length - max(frame.end, Limit.MIN_FRAME);
  const mayHaveFcs = record.fcs === Fcs.NONE && length <= longest + Limit.FCS_BYTES;
  return mayHaveFcs && endsInFcs(batch.crcTable, frame.data, length) ? Limit.FCS_BYTES : 0;
}

/** False if the ring is full. */
export function putFrame(batch: CaptureBatch, record: CaptureRecord, ring: FrameRing, mtu: u32): bool {
  // Segments of a frame that was cut short would have good checksums for data that is not all there.
  const maySegment = record.length > mtu && record.missing === 0;
  if (maySegment) record.trailer = trailerOverMtu(batch, record, mtu);
  const length = record.length - record.trailer;
  const entry = ring.reserve(length);
  if (!entry.exists) return false;
  inline.always(clearEntry(entry));
  if (maySegment) entry.mtu = mtu;
  copy(FrameRing.bytesOf(entry), batch.dataOf(record), length);
  ring.commit(length);
  return true;
}

function isAfter(record: CaptureRecord, seconds: f64, nanos: f64): bool {
  return (record.seconds - seconds) * <f64>NANOS_PER_SECOND + <f64>record.nanoseconds > nanos;
}

/** Puts frames until the ring is full or one is later than `nanos` after `seconds`. Returns how many it dealt with. */
export function putCapturedFrames(batch: CaptureBatch, ring: FrameRing, mtu: u32, seconds: f64, nanos: f64): u32 {
  const first = batch.next;
  batch.skipped = 0;
  for (; batch.next < batch.count; batch.next++) {
    const record = batch.at(batch.next);
    batch.isEarly = isAfter(record, seconds, nanos);
    if (batch.isEarly) break;
    if (!record.isEthernet || record.length > Limit.SUPER_FRAME) batch.skipped++;
    else if (!inline.always(putFrame(batch, record, ring, mtu))) break;
  }
  ring.publish();
  return batch.next - first;
}

/** Takes frames from a ring until the output is full, and returns how many. With no output they are discarded. */
export function recordRing(output: CaptureOutput, ring: FrameRing, seconds: f64, nanos: u32): u32 {
  let count: u32 = 0;
  for (let entry = ring.peek(); entry.exists; entry = ring.peek()) {
    if (output.exists) {
      if (output.isFull) break;
      copy(output.appendFrame(entry.length, seconds, nanos), FrameRing.bytesOf(entry), entry.length);
    }
    ring.skip();
    count++;
  }
  ring.release();
  return count;
}

/** Copies a burst's packets from index `first` on, until the output is full. Returns the first that it left out. */
export function recordBurst(output: CaptureOutput, burst: PacketBurst, first: u32, seconds: f64, nanos: u32): u32 {
  let index = first;
  for (; index < burst.count && !output.isFull; index++) {
    const packet = burst.at(index);
    packet.copyTo(output.appendFrame(packet.length, seconds, nanos));
  }
  return index;
}
