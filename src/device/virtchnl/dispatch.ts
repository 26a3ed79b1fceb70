import { join } from "../../abi/lists.js";
import { nameOf, Op } from "../../abi/virtchnl-constants.js";
import { ensure } from "../../engine/validation.js";
import { type FunctionState, Phase } from "../pci/function-state.js";
import { filterHandlers } from "./filters.js";
import { flowRuleHandlers } from "./flow-rules.js";
import type { Handlers } from "./handler.js";
import { packetTypeHandlers } from "./packet-types.js";
import { ptpHandlers } from "./ptp.js";
import { queueHandlers } from "./queues.js";
import { Refuse } from "./refusals.js";
import { rssHandlers } from "./rss.js";
import { sessionHandlers } from "./session.js";
import { vectorHandlers } from "./vectors.js";
import { vlanHandlers } from "./vlan.js";
import { vportHandlers } from "./vports.js";

const HANDLERS: Handlers = {
  ...sessionHandlers,
  ...vportHandlers,
  ...queueHandlers,
  ...vectorHandlers,
  ...rssHandlers,
  ...filterHandlers,
  ...flowRuleHandlers,
  ...vlanHandlers,
  ...packetTypeHandlers,
  ...ptpHandlers,
};

const EARLIEST_PHASE: Readonly<Record<number, number>> = { [Op.VERSION]: Phase.RESET, [Op.GET_CAPS]: Phase.VERSIONED };

/** These leave the card's configuration as it is. The data path reads the clock's record as it stands. */
const NEEDS_NO_COMMIT = /^(GET|PTP)_/;

/** Carries a request out, and returns its reply's payload. A refusal throws a VirtchnlError. */
export function dispatch(owner: FunctionState, op: number, request: Uint8Array): Uint8Array | undefined {
  const name = nameOf(Op, op);
  ensure(op !== Op.RESET_VF, "only a VF may send RESET_VF", Refuse.EPERM);
  const handler = HANDLERS[op];
  ensure(handler, `operation ${name} is not implemented`, Refuse.ESRCH);
  const needed = EARLIEST_PHASE[op] ?? Phase.NEGOTIATED;
  ensure(
    owner.phase >= needed,
    `${name} comes before ${owner.phase === Phase.RESET ? "VERSION" : "GET_CAPS"}`,
    Refuse.ESM,
  );
  if (!NEEDS_NO_COMMIT.test(name)) owner.dataPlane.invalidate();
  return handler(owner, request);
}

interface ListHeader {
  encode(values: { vportId: number; count: number }): Uint8Array;
}

/** Carries out a request that lists these elements for a vport, unless there are none. */
export function dispatchList(
  owner: FunctionState,
  op: number,
  header: ListHeader,
  vportId: number,
  elements: readonly Uint8Array[],
): void {
  if (elements.length > 0) dispatch(owner, op, join([header.encode({ vportId, count: elements.length }), ...elements]));
}
