/** The administrator's decisions as plain data, for a saved state. The token and ATR's learned flows are not in it. */
import * as z from "zod";
import { Limit } from "../../abi/records/limits.js";
import { DeviceError } from "../../engine/errors.js";
import { integer } from "../../engine/validation.js";
import { parseCommand, parseFlowRule } from "../../rules/command.js";
import { AdminLimit } from "../../rules/limits.js";
import { OPEN_POLICY, policySchema } from "../../rules/policy.js";
import { functionIdOf, targetSchema } from "../../rules/schema.js";
import { switchRuleSchema } from "../switch/switch-rules.js";
import { hitsSchema } from "../vport/extras-state.js";
import { type ControlPlane, switchSettingsSchema } from "./control-plane.js";
import { Plan } from "./plan.js";
import type { Representor } from "./representor.js";
import { vlanSettingsSchema, vlanVersionSchema } from "./vlan.js";

const rulesSchema = z
  .array(z.strictObject({ loc: integer(0, AdminLimit.FLOW_RULES - 1), text: z.string(), hits: hitsSchema }))
  .max(AdminLimit.FLOW_RULES);

const functionSchema = z.strictObject({
  target: targetSchema,
  queues: integer(1, Limit.QUEUES),
  isFromDriver: z.boolean(),
  policy: policySchema,
  vlanVersion: vlanVersionSchema,
  vlan: vlanSettingsSchema,
  settings: z.array(z.string()),
  rules: rulesSchema,
  filters: rulesSchema,
  atrHits: hitsSchema,
});

export const adminSchema = z.strictObject({
  switchSettings: switchSettingsSchema,
  switchRules: z.array(z.strictObject({ rule: switchRuleSchema, hits: hitsSchema })),
  functions: z.array(functionSchema).max(AdminLimit.VFS + 1),
});

export type SavedAdmin = z.infer<typeof adminSchema>;
type SavedFunction = z.infer<typeof functionSchema>;

export function saveAdmin(controlPlane: ControlPlane): SavedAdmin {
  return {
    switchSettings: controlPlane.switchSettings,
    switchRules: controlPlane.switchRules.values().flatMap((keyed) =>
      keyed.actions.map((action) => ({
        rule: { from: keyed.from, match: keyed.match, ...action },
        hits: action.action === "count" ? controlPlane.ruleTable.hits.read(keyed) : 0,
      })),
    ),
    functions: controlPlane.all().map(({ target, fn, plan, ruleTable, filterTable, hits }) => ({
      target,
      queues: fn.settings.queues,
      isFromDriver: target !== "pf" && controlPlane.sriovVfs.has(target),
      policy: plan.policy,
      vlanVersion: plan.vlanVersion,
      vlan: plan.vlan,
      settings: plan.settingsAsText(),
      rules: ruleTable.describe(plan.rules),
      filters: filterTable.describe(plan.filters),
      atrHits: hits.read("atr"),
    })),
  };
}

/** Queues are checked against what a function could have: its driver may have given some up since a rule was made. */
function loadSteering(representor: Representor, saved: SavedFunction): void {
  const { plan, ruleTable, filterTable } = representor;
  const { queues } = representor.fn.settings;
  for (const command of saved.settings.map(parseCommand)) {
    if (command.kind === "policy") throw new DeviceError("EINVAL", "a policy is not among the steering settings");
    plan.run(command, queues);
  }
  for (const { loc, text, hits } of saved.rules) {
    ruleTable.hits.set(plan.addRule({ ...parseFlowRule(text), loc }, queues), hits);
  }
  const locs = new Set<number>();
  for (const { loc, text, hits } of saved.filters) {
    const command = parseCommand(text);
    if (command.kind !== "addFilter") throw new DeviceError("EINVAL", "a class filter is not one");
    if (locs.has(loc)) throw new DeviceError("EINVAL", `two filters have the location ${loc}`);
    locs.add(loc);
    filterTable.hits.set(plan.addFilter({ ...command.rule, loc }, queues, "add"), hits);
  }
  representor.hits.set("atr", saved.atrHits);
}

/**
 * While the workers are quiet, and before any driver's state is loaded. It replaces all earlier decisions, making and
 * removing VFs to match. If it throws, the card is half set up and must be discarded.
 */
export function loadAdmin(controlPlane: ControlPlane, saved: SavedAdmin): void {
  controlPlane.device.invalidate();
  // What was allowed when it was set up must load, whatever the switch says now.
  controlPlane.switchSettings = { ...saved.switchSettings, sharedMacs: true };
  controlPlane.switchRules.clear();
  controlPlane.sriovVfs.clear();
  for (const representor of controlPlane.all()) {
    const { target, fn } = representor;
    const isKept = saved.functions.some((other) => other.target === target && other.queues === fn.settings.queues);
    if (isKept || target === "pf") representor.plan = new Plan(OPEN_POLICY);
    else controlPlane.removeVf(target);
  }
  for (const entry of saved.functions) {
    const { target, queues } = entry;
    if (target !== "pf" && !controlPlane.device.functions.has(functionIdOf(target))) {
      if (queues > AdminLimit.VF_QUEUES) throw new DeviceError("EINVAL", `a VF cannot have ${queues} queues`);
      controlPlane.addVfs([{ id: target, queues }]);
    }
    if (target !== "pf" && entry.isFromDriver) controlPlane.sriovVfs.add(target);
    const representor = controlPlane.find(target);
    representor.plan.vlanVersion = entry.vlanVersion;
    controlPlane.planPolicy(representor, entry.policy);
    controlPlane.setVlan(target, entry.vlan);
    representor.enforce();
    loadSteering(representor, entry);
  }
  for (const { rule, hits } of saved.switchRules) {
    for (const target of [rule.from, "to" in rule ? rule.to : undefined]) {
      if (target !== undefined && target !== "any" && target !== "wire") controlPlane.find(target);
    }
    const keyed = controlPlane.switchRules.add(rule);
    if (rule.action === "count") controlPlane.ruleTable.hits.set(keyed, hits);
  }
  controlPlane.switchSettings = saved.switchSettings;
}
