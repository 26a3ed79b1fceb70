// Frames that are pushed back are fetched and parsed again. Behind a backlog that would be most of every burst, so a
// source guesses its room from what it got rid of between the last two push-backs. A wrong guess costs only time.
import { CreditRecord } from "../generated/Credit";
import { Limit } from "../generated/constants";

@unmanaged
export class Credit extends CreditRecord {
  /** How many frames are worth a look: one more than should fit, so that more room does not go unnoticed. */
  @inline get reach(): u32 {
    // Once more than was expected has been taken, the difference wraps to a great number.
    return min(this.expected - this.taken, Limit.BURST - 1) + 1;
  }

  /** How many to fetch. After a push-back one frame goes ahead, since there may be no room yet. */
  @inline get allowance(): u32 {
    return this.taken === 0 ? 1 : this.reach;
  }

  @inline note(taken: u32, wasPushedBack: bool): void {
    this.taken += taken;
    if (!wasPushedBack || this.taken === 0) return;
    this.expected = this.taken;
    this.taken = 0;
  }
}
