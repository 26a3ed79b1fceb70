import { now } from "../clock";
import { DropTable, WireMode } from "../generated/constants";
import { Vport } from "../generated/Vport";
import { WorkerRecord } from "../generated/Worker";
import { raiseCounter } from "../ring/tables";
import { Link } from "../wires/link";

@unmanaged
export class Worker extends WorkerRecord {
  /** The time of this poll. The clock is read only if something asks. */
  get now(): f64 {
    if (!this.knowsTime) {
      this.time = now();
      this.knowsTime = true;
    }
    return this.time;
  }

  /** Whether the switch has nothing to decide about the frames that are sent on this link, and there is a wire. */
  @inline sendsAllTo(link: Link): bool {
    return link.soleVport.exists && this.card.wireMode !== WireMode.LOOPBACK;
  }

  /** Whatever waits says so again in every poll. */
  @inline wakeAt(time: f64): void {
    if (time < this.due) this.due = time;
  }

  /** After an access has failed: whether it may only have lacked a window of RAM, which the next poll will have. */
  @inline awaitsWindow(): bool {
    if (this.journal.isShortOfWindows) this.hasMore = true;
    return this.journal.isShortOfWindows;
  }

  /** A drop that belongs to no vport. */
  countDrop(reason: u32): void {
    raiseCounter(this.drops, reason);
  }

  /** Without a sender the frame came from the wire. */
  countTxDrop(sender: Vport, reason: u32): void {
    raiseCounter(sender.exists ? sender.txDrops + this.index * DropTable.BYTES : this.drops, reason);
  }

  countRxDrop(vport: Vport, reason: u32): void {
    raiseCounter(vport.rxDrops + this.index * DropTable.BYTES, reason);
  }
}
