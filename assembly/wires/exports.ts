// What the control plane does to a link.
import { Link } from "./link";

export { commitRun, describeEntries, measureRun } from "./rings";

/** Adds to one of the link's drop counters, which workers write too. */
export function countLinkDrops(link: Link, reason: u32, count: u32): void {
  atomic.add<u64>(link.drops + reason * sizeof<u64>(), count);
}
