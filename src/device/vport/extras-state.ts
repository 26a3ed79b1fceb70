/** A driver's VLAN offloads and flow rules as plain data, for a saved state. */
import * as z from "zod";
import { OtherCap } from "../../abi/virtchnl-constants.js";
import { ensure, integer } from "../../engine/validation.js";
import { parseFlowRule } from "../../rules/command.js";
import { AdminLimit } from "../../rules/limits.js";
import { Refuse } from "../virtchnl/refusals.js";
import type { Vport } from "./vport.js";

const MAX_RULE_ID = 0xffff_ffff;

export const hitsSchema = integer(0, Number.MAX_SAFE_INTEGER);

export const vportExtrasSchema = z.strictObject({
  vlan: z.strictObject({ strip: z.boolean(), insert: z.boolean() }),
  flowRules: z
    .array(z.strictObject({ loc: integer(0, MAX_RULE_ID), text: z.string(), hits: hitsSchema }))
    .max(AdminLimit.DRIVER_FLOW_RULES),
});

export type VportExtras = z.infer<typeof vportExtrasSchema>;

export function saveVportExtras(vport: Vport): VportExtras {
  return { vlan: { ...vport.vlan }, flowRules: vport.flowTable.describe(vport.flowRules) };
}

/** Onto a new vport, while the workers are quiet. It throws what it refuses. */
export function loadVportExtras(vport: Vport, { vlan, flowRules }: VportExtras): void {
  const { capabilities } = vport.host;
  ensure(
    !(vlan.strip || vlan.insert) || capabilities.has(OtherCap.VLAN),
    "VLAN offloads were not negotiated",
    Refuse.EINVAL,
  );
  ensure(
    flowRules.length === 0 || capabilities.has(OtherCap.FLOW_STEER),
    "flow steering was not negotiated",
    Refuse.EINVAL,
  );
  vport.vlan = { ...vlan };
  for (const { loc, text, hits } of flowRules) {
    vport.flowTable.hits.set(vport.flowRules.add({ ...parseFlowRule(text), loc }), hits);
  }
}
