/**
 * Hands a saved state to a function's parts. They send its settings through the mailbox's own handlers, so a state can
 * do nothing that a driver could not. No guest memory is touched.
 */
import { VirtchnlError } from "../../../abi/lists.js";
import { Pacing } from "../../../abi/records/limits.js";
import { DeviceError } from "../../../engine/errors.js";
import { ensure } from "../../../engine/validation.js";
import { RuleError } from "../../../rules/text/words.js";
import { loadMailbox } from "../../virtchnl/mailbox-state.js";
import { checkCapabilities, loadNegotiation } from "../../virtchnl/negotiation-state.js";
import { loadQueueContents } from "../../vport/queue-state.js";
import { createVports, loadCounts, loadVport } from "../../vport/vport-state.js";
import type { FunctionState } from "../function-state.js";
import { vectorsFor } from "../settings.js";
import { MAILBOX_VECTOR } from "../vectors.js";
import type { Migratable } from "./save.js";
import type { FunctionHeader, SavedFunction } from "./schema.js";

const HORIZON_NANOS = Pacing.TICK_NANOS * Pacing.HORIZON_TICKS;

/** Functions of format version 1 had no spare vector for XDP. */
function fitsVectors({ settings: { vectors, queues } }: FunctionState, count: number): boolean {
  return count === vectors || (vectors === vectorsFor(queues) && count === vectors - 1);
}

export function checkHeader(owner: FunctionState, header: FunctionHeader): void {
  for (const name of ["kind", "queues", "vports", "vectors"] as const) {
    const own = owner.settings[name];
    const fits = name === "vectors" ? fitsVectors(owner, header.vectors) : header[name] === own;
    ensure(fits, `the saved function has ${name} ${header[name]}, and this one has ${own}`);
  }
  checkCapabilities(owner, header.capabilities);
}

function loadParts(owner: Migratable, saved: SavedFunction): void {
  owner.forgetDriver();
  loadNegotiation(owner, saved);
  ensure(
    saved.phase === "negotiated" || saved.vports.length === 0,
    "the saved function has vports but has negotiated nothing",
  );
  ensure(
    fitsVectors(owner, saved.vectors.length) && !saved.vectors[MAILBOX_VECTOR]?.allocated,
    `the saved vectors are not those of a function with ${owner.settings.vectors}`,
  );
  owner.vectors.load(saved.vectors);
  if (saved.ptp) owner.clock.load(saved.ptp, saved.clock);
  const vports = createVports(owner, saved.vports);
  for (const vport of saved.vports) loadVport(owner, vport, saved.workers === owner.dataPlane.record.workerCount);
  // On a clock that is behind the source's, a paced packet waits only as long as it still had to.
  const now = owner.engine.now();
  const shift = Math.min(0, now - saved.clock);
  for (const vport of saved.vports)
    loadQueueContents(owner, vport, (due) => Math.min(due + shift, now + HORIZON_NANOS));
  owner.retired = loadCounts(saved.counts);
  Object.assign(owner.retiredViolations, saved.violations);
  loadMailbox(owner.mailbox, saved.mailbox);
  // The event waits in the mailbox until the function runs.
  for (const vport of vports) if (vport.isEnabled && saved.linkUp !== owner.linkUp) owner.announceLink(vport);
}

/** The workers are quiet. If it throws, the function is half loaded: load another state or reset it. */
export function loadFunction(owner: Migratable, saved: SavedFunction): void {
  const { isStopped } = owner;
  owner.isStopped = true;
  try {
    loadParts(owner, saved);
  } catch (error) {
    if (error instanceof VirtchnlError) throw new DeviceError("EINVAL", `the saved state is refused: ${error.reason}`);
    if (error instanceof RuleError) throw new DeviceError("EINVAL", `a saved rule is refused: ${error.message}`);
    throw error;
  } finally {
    owner.isStopped = isStopped;
  }
}
