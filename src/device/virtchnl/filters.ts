import { readList, readStruct } from "../../abi/lists.js";
import { isGroupMac, type Mac, macFromBytes, parseMac } from "../../abi/mac.js";
import { Op, Virtchnl } from "../../abi/virtchnl-constants.js";
import { MacEntry, MacList, Promiscuous } from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import { AdminLimit } from "../../rules/limits.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Vport } from "../vport/vport.js";
import type { Handlers } from "./handler.js";
import { Refuse } from "./refusals.js";

const BROADCAST = parseMac("ff:ff:ff:ff:ff:ff");

function readMacs(owner: FunctionState, request: Uint8Array): [Vport, Mac[]] {
  const [{ vportId }, entries] = readList(MacList, MacEntry, request);
  const macs = entries.map(({ addr }) => macFromBytes(addr));
  ensure(macs.length > 0, "the message names no address", Refuse.EINVAL);
  ensure(!macs.includes(0), "the all-zero MAC address is not valid", Refuse.EINVAL);
  return [owner.vport(vportId), macs];
}

function addMacs(owner: FunctionState, request: Uint8Array): undefined {
  const [vport, macs] = readMacs(owner, request);
  const { trusted, mac: pinned } = owner.policy;
  const added = new Set(macs.filter((mac) => mac !== vport.mac && mac !== BROADCAST && !vport.macs.has(mac)));
  const unicast = new Set([...added].filter((mac) => !isGroupMac(mac)));
  const quota = trusted ? AdminLimit.MAC_FILTERS : AdminLimit.UNTRUSTED_MAC_FILTERS;
  ensure(trusted || !pinned || unicast.size === 0, "the administrator has set this VF's address", Refuse.EPERM);
  ensure(vport.macs.size + added.size <= quota, `this vport has ${quota} MAC filters at most`, Refuse.ENOSPC);
  ensure(owner.adminHooks?.mayClaim(unicast) ?? true, "another function has that address", Refuse.EEXIST);
  for (const mac of added) vport.macs.add(mac);
}

function deleteMacs(owner: FunctionState, request: Uint8Array): undefined {
  const [vport, macs] = readMacs(owner, request);
  for (const mac of macs) vport.macs.delete(mac);
}

/** An untrusted VF is told that it worked, as on Intel's cards; the switch ignores its flags. */
function setPromiscuous(owner: FunctionState, request: Uint8Array): undefined {
  const { vportId, flags } = readStruct(Promiscuous, request);
  owner.vport(vportId).promiscuous = flags & (Virtchnl.UNICAST_PROMISC | Virtchnl.MULTICAST_PROMISC);
}

export const filterHandlers: Handlers = {
  [Op.ADD_MAC_ADDR]: addMacs,
  [Op.DEL_MAC_ADDR]: deleteMacs,
  [Op.CONFIG_PROMISCUOUS_MODE]: setPromiscuous,
};
