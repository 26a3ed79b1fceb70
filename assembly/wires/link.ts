import { LinkRecord } from "../generated/Link";
import { LinkFrame } from "../generated/LinkFrame";
import { FrameRing } from "../ring/frame-ring";
import { wordAt } from "../ring/tables";
import { linkFrameAt } from "./frames";
import { receiveMemif, releaseMemif } from "./memif-receive";
import { commitMemif, reserveMemif } from "./memif-send";
import { describeEntries, reserveEntries } from "./rings";

/** What the device's ingress and egress stages call, once a burst, whatever the wire is. */
@unmanaged
export class Link extends LinkRecord {
  /** How many frames wait, up to `most`, which is 1 to a burst. Those that are not released come first the next time. */
  receive(most: u32): u32 {
    if (!this.peer.exists) return describeEntries(this.ingress, this.arrivals, most);
    this.arrivalCount = receiveMemif(this.peer, this.arrivals, most);
    return this.arrivalCount;
  }

  /** A frame without an entry lies in a peer's memory: it may change, and must not be written to. */
  @inline arrivalAt(index: u32): LinkFrame {
    return changetype<LinkFrame>(this.arrivals + index * LinkFrame.BYTES);
  }

  /** The first `count` arrivals, at least one, are done with. */
  release(count: u32): void {
    const end = this.arrivalAt(count - 1).next;
    if (this.peer.exists) {
      this.mayHaveMore = releaseMemif(this.peer, end, count === this.arrivalCount);
      return;
    }
    const ring = this.ingress;
    ring.read = end;
    ring.release();
    this.mayHaveMore = ring.hasEntryAt(ring.read);
  }

  /**
   * Finds room for `frames`, whose lengths are set, and returns how many fit. Unless that is none, `commit` must follow
   * before any other reservation.
   */
  reserve(worker: u32, queue: u32, frames: usize, count: u32): u32 {
    if (this.peer.exists) return reserveMemif(this.peer, worker, queue, frames, count);
    return reserveEntries(wordAt<FrameRing>(this.egress, worker), queue, frames, count);
  }

  /** The first `count` of the reserved frames, which may be none, have been written. */
  commit(worker: u32, queue: u32, frames: usize, count: u32): void {
    if (this.peer.exists) {
      commitMemif(this.peer, queue, frames, count);
      return;
    }
    const ring = wordAt<FrameRing>(this.egress, worker);
    if (count > 0) ring.written = linkFrameAt(frames, count - 1).next;
    if (this.discards) ring.knownReleased = ring.written;
  }

  /** Shows the wire what this worker has committed. */
  publish(worker: u32): void {
    if (!this.discards) wordAt<FrameRing>(this.egress, worker).publish();
  }
}
