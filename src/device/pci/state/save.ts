/** Gathers the state of a function's parts. The workers are quiet, and nothing changes. */
import type { Mailbox } from "../../virtchnl/mailbox.js";
import { saveMailbox } from "../../virtchnl/mailbox-state.js";
import { saveNegotiation } from "../../virtchnl/negotiation-state.js";
import { saveCounts, saveVport } from "../../vport/vport-state.js";
import type { FunctionState } from "../function-state.js";
import type { FunctionHeader, SavedFunction } from "./schema.js";

/** What saving and loading need of a function. */
export interface Migratable extends FunctionState {
  readonly mailbox: Mailbox;
  onHostReset: (() => void) | undefined;
  reportInterrupts(): void;
  serveMailbox(): void;
}

export function saveHeader(owner: FunctionState): FunctionHeader {
  const { kind, queues, vports, vectors } = owner.settings;
  return { kind, queues, vports, vectors, capabilities: saveNegotiation(owner).capabilities };
}

/** `clock` is when the function stopped. */
export function saveFunction(owner: Migratable, clock: number): SavedFunction {
  return {
    clock,
    workers: owner.dataPlane.record.workerCount,
    ...saveNegotiation(owner),
    linkUp: owner.linkUp,
    mailbox: saveMailbox(owner.mailbox),
    vectors: owner.vectors.save(),
    ptp: owner.clock.save(),
    counts: saveCounts(owner.retired),
    violations: { ...owner.retiredViolations },
    vports: [...owner.vports.values()].map((vport) => saveVport(owner, vport)),
  };
}
