import { LinkRecord } from "../generated/Link";
import { LinkFrame } from "../generated/LinkFrame";
import { FrameRing } from "../ring/frame-ring";
import { wordAt } from "../ring/tables";
import { linkFrameAt } from "./frames";
import { describeEntries, reserveEntries } from "./rings";

/** What the device's ingress and egress stages call, once a burst, whatever the wire is. */
@unmanaged
export class Link extends LinkRecord {
  /** How many frames wait, a burst at most. Those that are not released come first the next time. */
  receive(): u32 {
    this.arrivals = this.ringArrivals;
    return describeEntries(this.ingress, this.ringArrivals);
  }

  /** A frame without an entry lies in a peer's memory: it may change, and only padding may be written to it. */
  @inline arrivalAt(index: u32): LinkFrame {
    return changetype<LinkFrame>(this.arrivals + index * LinkFrame.BYTES);
  }

  /** The first `count` arrivals, at least one, are done with. */
  release(count: u32): void {
    const ring = this.ingress;
    ring.read = this.arrivalAt(count - 1).next;
    ring.release();
    this.mayHaveMore = ring.hasEntryAt(ring.read);
  }

  /**
   * Finds room for `frames`, whose lengths are set, and returns how many fit. Unless that is none, `commit` must follow
   * before any other reservation.
   */
  reserve(worker: u32, queue: u32, frames: usize, count: u32): u32 {
    return reserveEntries(wordAt<FrameRing>(this.egress, worker), queue, frames, count);
  }

  /** The first `count` of the reserved frames, which may be none, have been written. */
  commit(worker: u32, _queue: u32, frames: usize, count: u32): void {
    const ring = wordAt<FrameRing>(this.egress, worker);
    if (count > 0) ring.written = linkFrameAt(frames, count - 1).next;
    if (this.discards) ring.knownReleased = ring.written;
  }

  /** Shows the wire what this worker has committed. */
  publish(worker: u32): void {
    if (!this.discards) wordAt<FrameRing>(this.egress, worker).publish();
  }
}
