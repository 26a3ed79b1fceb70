import { RxCompletion } from "../abi/rx-completion";
import { RxField, RxStatus } from "../generated/constants";
import { ReplayDrops } from "../generated/ReplayDrops";
import { ReplayKind } from "../generated/ReplayKind";
import { ReplayOutcome } from "../generated/ReplayOutcome";
import { ReplayQueue } from "../generated/ReplayQueue";
import { ReplayStateRecord } from "../generated/ReplayState";

@unmanaged
export class ReplayState extends ReplayStateRecord {
  @inline outcomeAt(index: u32): ReplayOutcome {
    return changetype<ReplayOutcome>(this.outcomes + index * ReplayOutcome.BYTES);
  }

  @inline queueAt(index: u32): ReplayQueue {
    return changetype<ReplayQueue>(this.queues + index * ReplayQueue.BYTES);
  }

  @inline kindAt(index: u32): ReplayKind {
    return changetype<ReplayKind>(this.kinds + index * ReplayKind.BYTES);
  }

  /** `uncounted` frames have come before this one that are not yet in `frames`. */
  @inline countDrop(code: u32, uncounted: u32): void {
    const drops = changetype<ReplayDrops>(this.drops + code * ReplayDrops.BYTES);
    if (drops.frames === 0) drops.first = this.frames + <f64>uncounted;
    drops.frames += 1;
  }

  @inline countPacket(completion: RxCompletion): void {
    const status = completion.status;
    const errors = <u32>((status & RxStatus.XSUM_IPE) !== 0) | ((<u32>((status & RxStatus.XSUM_L4E) !== 0)) << 1);
    const number = this.kindNumbers + (((completion.ptypeWord & RxField.PTYPE_M) << 2) | errors) * sizeof<u16>();
    if (load<u16>(number) === 0) {
      this.kindAt(this.kindCount).completion.copyFrom(completion.address);
      store<u16>(number, ++this.kindCount);
    }
    this.kindAt(<u32>load<u16>(number) - 1).packets += 1;
  }
}
