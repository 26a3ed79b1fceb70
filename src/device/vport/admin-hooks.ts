import type { Mac } from "../../abi/mac.js";
import type { HashChoices } from "../steering/rss.js";

/** The administrator, as a function's mailbox operations meet it. They refuse by throwing a VirtchnlError. */
export interface AdminHooks {
  readonly hashChoices: HashChoices;
  readonly hasClasses: boolean;
  /** Whether the function may add these unicast addresses. */
  mayClaim(macs: ReadonlySet<Mac>): boolean;
  setVfCount(count: number): void;
}
