/** A driver's VLAN offloads and flow rules as plain data, for a saved state. */
import { z } from "zod";
import { OtherCap } from "../../abi/virtchnl-constants.js";
import { parseFlowRule } from "../../rules/command.js";
import { AdminLimit } from "../../rules/limits.js";
import { upTo } from "../../rules/schema.js";
import { insist } from "../virtchnl/insist.js";
import type { Vport } from "./vport.js";

const MAX_RULE_ID = 0xffff_ffff;

export const hitsSchema = upTo(Number.MAX_SAFE_INTEGER);

export const vportExtrasSchema = z.strictObject({
  vlan: z.strictObject({ strip: z.boolean(), insert: z.boolean() }),
  flowRules: z
    .array(z.strictObject({ loc: upTo(MAX_RULE_ID), text: z.string(), hits: hitsSchema }))
    .max(AdminLimit.DRIVER_FLOW_RULES),
});

export type VportExtras = z.infer<typeof vportExtrasSchema>;

export function saveVportExtras(vport: Vport): VportExtras {
  return { vlan: { ...vport.vlan }, flowRules: vport.flowTable.describe(vport.flowRules) };
}

/** Onto a new vport, while the workers are quiet. It throws what it refuses. */
export function loadVportExtras(vport: Vport, { vlan, flowRules }: VportExtras): void {
  const { capabilities } = vport.host;
  insist(!(vlan.strip || vlan.insert) || capabilities.has(OtherCap.VLAN), "VLAN offloads were not negotiated");
  insist(flowRules.length === 0 || capabilities.has(OtherCap.FLOW_STEER), "flow steering was not negotiated");
  vport.vlan = { ...vlan };
  for (const { loc, text, hits } of flowRules) {
    vport.flowTable.hits.set(vport.flowRules.add({ ...parseFlowRule(text), loc }), hits);
  }
}
