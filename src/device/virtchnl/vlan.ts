/** IDPF's own VLAN operations know one tag, of type 0x8100. The admin API has the rest. */
import { readStruct } from "../../abi/lists.js";
import { Op, OtherCap, Virtchnl } from "../../abi/virtchnl-constants.js";
import { VlanCaps, VlanSetting } from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Handler, Handlers } from "./handler.js";
import { Refuse } from "./refusals.js";

function getCaps(owner: FunctionState, request: Uint8Array): Uint8Array {
  owner.needs(OtherCap.VLAN);
  const ethertypes = readStruct(VlanCaps, request).ethertypes & Virtchnl.VLAN_ETHERTYPE_8100;
  return VlanCaps.encode({ strip: ethertypes, insert: ethertypes, ethertypes });
}

function toggle(offload: "strip" | "insert", isOn: boolean): Handler {
  return (owner: FunctionState, request: Uint8Array): undefined => {
    owner.needs(OtherCap.VLAN);
    const { vportId, outerEthertype } = readStruct(VlanSetting, request);
    ensure(outerEthertype === Virtchnl.VLAN_ETHERTYPE_8100, "the one VLAN EtherType on offer is 0x8100", Refuse.EINVAL);
    owner.vport(vportId).vlan[offload] = isOn;
  };
}

export const vlanHandlers: Handlers = {
  [Op.GET_VLAN_CAPS]: getCaps,
  [Op.ENABLE_VLAN_STRIPPING]: toggle("strip", true),
  [Op.DISABLE_VLAN_STRIPPING]: toggle("strip", false),
  [Op.ENABLE_VLAN_INSERTION]: toggle("insert", true),
  [Op.DISABLE_VLAN_INSERTION]: toggle("insert", false),
};
