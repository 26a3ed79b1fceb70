import { readStruct } from "../../abi/lists.js";
import { Pacing } from "../../abi/records/limits.js";
import { Op, OtherCap, Virtchnl } from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import { type FunctionState, Phase } from "../pci/function-state.js";
import type { Handlers } from "./handler.js";
import { Capabilities, grant } from "./negotiation.js";
import { Refuse } from "./refusals.js";

/** A VF's driver may be loaded again without a reset, so VERSION starts afresh. */
function version(owner: FunctionState, request: Uint8Array): Uint8Array {
  readStruct(messages.Version, request);
  owner.forgetDriver();
  owner.phase = Phase.VERSIONED;
  return messages.Version.encode({ major: Virtchnl.VERSION_MAJOR_2, minor: Virtchnl.VERSION_MINOR_0 });
}

function getCaps(owner: FunctionState, request: Uint8Array): Uint8Array {
  const wanted = readStruct(messages.Capabilities, request);
  ensure(owner.vports.size === 0, "capabilities cannot change while a vport exists", Refuse.ESM);
  owner.capabilities = new Capabilities(grant(wanted, owner.settings));
  owner.phase = Phase.NEGOTIATED;
  return messages.Capabilities.encode(owner.capabilities.granted);
}

function getEdtCaps(owner: FunctionState): Uint8Array {
  owner.needs(OtherCap.EDT);
  return messages.EdtCaps.encode({
    tstampGranularityNs: BigInt(Pacing.TICK_NANOS),
    timeHorizonNs: BigInt(Pacing.TICK_NANOS * Pacing.HORIZON_TICKS),
  });
}

function setVfCount(owner: FunctionState, request: Uint8Array): undefined {
  const { numVfs } = readStruct(messages.SriovVfs, request);
  const { maxVfs } = owner.settings;
  owner.needs(OtherCap.SRIOV);
  ensure(owner.adminHooks, "the card has no administrator to make VFs", Refuse.EPERM);
  ensure(numVfs <= maxVfs, `this function may have ${maxVfs} VFs at most`, Refuse.ERANGE);
  owner.adminHooks.setVfCount(numVfs);
}

export const sessionHandlers: Handlers = {
  [Op.VERSION]: version,
  [Op.GET_CAPS]: getCaps,
  [Op.GET_EDT_CAPS]: getEdtCaps,
  [Op.SET_SRIOV_VFS]: setVfCount,
};
