import { Limit, Staging } from "../generated/constants";
import { FrameBurstRecord } from "../generated/FrameBurst";
import { Progress } from "../generated/Progress";
import { TxQueue } from "../generated/TxQueue";
import { Vport } from "../generated/Vport";
import { Frame } from "../packet/frame";
import { Link } from "../wires/link";

const LINE_MASK: u32 = 63;

@unmanaged
export class FrameBurst extends FrameBurstRecord {
  /** Empties it, for frames from a Tx queue or, without one, from the link. */
  @inline begin(source: TxQueue, link: Link, progress: Progress): void {
    this.source = source;
    this.link = link;
    this.progress = progress;
    this.clear();
  }

  @inline clear(): void {
    this.end = this.first;
    this.staged = 0;
    this.flags = 0;
  }

  @inline get first(): Frame {
    return changetype<Frame>(this.frames);
  }

  @inline get count(): u32 {
    return this.first.distanceTo(this.end);
  }

  @inline get isEmpty(): bool {
    return this.end === this.first;
  }

  /** For one more frame, in the stage too. */
  @inline get hasRoom(): bool {
    return this.end !== this.first.skip(Limit.BURST) && this.staged < Staging.BYTES;
  }

  /** None for frames from the wire. */
  @inline get sender(): Vport {
    return this.source.exists ? this.source.vport : changetype<Vport>(0);
  }

  @inline append(data: usize, length: u32): Frame {
    const frame = this.end;
    assert(this.count < Limit.BURST);
    frame.reset(data, length);
    this.end = frame.next;
    return frame;
  }

  @inline canStage(length: u32): bool {
    return this.staged + length <= Staging.CAPACITY;
  }

  /** Takes room in the stage for a frame of this length and its padding. */
  @inline allot(length: u32): usize {
    const room = max(length, Limit.MIN_FRAME);
    assert(this.canStage(room));
    const start = this.stage + this.staged;
    this.staged += (room + LINE_MASK) & ~LINE_MASK;
    return start;
  }
}
