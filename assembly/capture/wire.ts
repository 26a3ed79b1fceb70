// A capture's frames into a wire's ring, and a ring's or a burst's frames into a capture.
import { PacketBurst } from "../driver/burst";
import { CaptureRecord } from "../generated/CaptureRecord";
import { Limit } from "../generated/constants";
import { FrameEntry } from "../generated/FrameEntry";
import { VECTOR } from "../packet/checksum";
import { copy } from "../packet/copy";
import { FrameRing } from "../ring/frame-ring";
import { CaptureBatch } from "./batch";
import { NANOS_PER_SECOND } from "./interface";
import { CaptureOutput } from "./output";

/** Copies a frame in behind a blank header. None if the ring is full. */
export function putFrame(ring: FrameRing, frame: usize, length: u32): FrameEntry {
  const entry = ring.reserve(length);
  if (!entry.exists) return entry;
  for (let at: u32 = 0; at < FrameEntry.BYTES; at += VECTOR) v128.store(entry.address + at, i32x4.splat(0));
  copy(FrameRing.bytesOf(entry), frame, length);
  ring.commit(length);
  return entry;
}

function isAfter(record: CaptureRecord, seconds: f64, nanos: f64): bool {
  return (record.seconds - seconds) * <f64>NANOS_PER_SECOND + <f64>record.nanoseconds > nanos;
}

/** Puts frames until the ring is full or one is later than `nanos` after `seconds`. Returns how many it dealt with. */
export function putCapturedFrames(batch: CaptureBatch, ring: FrameRing, seconds: f64, nanos: f64): u32 {
  const first = batch.next;
  for (; batch.next < batch.count; batch.next++) {
    const record = batch.at(batch.next);
    if (isAfter(record, seconds, nanos)) break;
    if (!record.isEthernet || record.length > Limit.SUPER_FRAME) batch.skipped += 1;
    else if (!putFrame(ring, batch.dataOf(record), record.length).exists) break;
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
