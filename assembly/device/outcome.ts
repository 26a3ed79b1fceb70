/** How a step ended. */
export enum Outcome {
  DONE,
  /** The packet is lost under a named counter, and is otherwise done with. */
  DROPPED,
  /** There is no room, or the time has not come. The same step will be tried again. */
  PUSHED_BACK,
  /** The driver has not posted all of the packet yet. */
  INCOMPLETE,
  /** The driver made a mistake after which nothing in the ring can be trusted. */
  HALTED,
}

/** Whether the packet has left its sender for good. */
export function isTaken(outcome: Outcome): bool {
  return outcome <= Outcome.DROPPED;
}
