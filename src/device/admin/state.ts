/** The administrator's decisions as plain data, for a saved state. The token and ATR's learned flows are not in it. */
import { z } from "zod";
import { Limit } from "../../abi/records/limits.js";
import { DeviceError } from "../../engine/errors.js";
import { parseCommand, parseFlowRule } from "../../rules/command.js";
import { AdminLimit } from "../../rules/limits.js";
import { OPEN_POLICY, policySchema } from "../../rules/policy.js";
import { functionIdOf, targetSchema, upTo } from "../../rules/schema.js";
import { switchRuleSchema } from "../switch/switch-rules.js";
import { hitsSchema } from "../vport/extras-state.js";
import { type Authority, switchSettingsSchema } from "./control-plane.js";
import { Plan } from "./plan.js";
import type { Managed } from "./representor.js";
import { vlanSettingsSchema, vlanVersionSchema } from "./vlan.js";

const rulesSchema = z
  .array(z.strictObject({ loc: upTo(AdminLimit.FLOW_RULES - 1), text: z.string(), hits: hitsSchema }))
  .max(AdminLimit.FLOW_RULES);

const functionSchema = z.strictObject({
  target: targetSchema,
  queues: upTo(Limit.QUEUES, 1),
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

export function saveAdmin(authority: Authority): SavedAdmin {
  return {
    switchSettings: authority.switchSettings,
    switchRules: authority.switchRules.values().flatMap((keyed) =>
      keyed.actions.map((action) => ({
        rule: { from: keyed.from, match: keyed.match, ...action },
        hits: action.action === "count" ? authority.ruleTable.hits.read(keyed) : 0,
      })),
    ),
    functions: authority.all().map(({ target, fn, plan, ruleTable, filterTable, hits }) => ({
      target,
      queues: fn.settings.queues,
      isFromDriver: target !== "pf" && authority.sriovVfs.has(target),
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
function loadSteering(managed: Managed, saved: SavedFunction): void {
  const { plan, ruleTable, filterTable } = managed;
  const { queues } = managed.fn.settings;
  for (const command of saved.settings.map(parseCommand)) {
    if (command.kind === "policy") throw new DeviceError("EINVAL", "a policy is not among the steering settings");
    plan.run(command, queues);
  }
  for (const { loc, text, hits } of saved.rules) {
    ruleTable.hits.set(plan.addRule({ ...parseFlowRule(text), loc }, queues), hits);
  }
  for (const { loc, text, hits } of saved.filters) {
    const command = parseCommand(text);
    if (command.kind !== "addFilter") throw new DeviceError("EINVAL", "a class filter is not one");
    filterTable.hits.set(plan.addFilter({ ...command.rule, loc }), hits);
  }
  managed.hits.set("atr", saved.atrHits);
}

/**
 * While the workers are quiet, and before any driver's state is loaded. It replaces all earlier decisions, making and
 * removing VFs to match. If it throws, the card is half set up and must be discarded.
 */
export function loadAdmin(authority: Authority, saved: SavedAdmin): void {
  authority.device.invalidate();
  // What was allowed when it was set up must load, whatever the switch says now.
  authority.switchSettings = { ...saved.switchSettings, sharedMacs: true };
  authority.switchRules.clear();
  authority.sriovVfs.clear();
  for (const managed of authority.all()) {
    const { target, fn } = managed;
    const isKept = saved.functions.some((other) => other.target === target && other.queues === fn.settings.queues);
    if (isKept || target === "pf") managed.plan = new Plan(OPEN_POLICY);
    else authority.removeVf(target);
  }
  for (const entry of saved.functions) {
    const { target, queues } = entry;
    if (target !== "pf" && !authority.device.functions.has(functionIdOf(target))) {
      if (queues > AdminLimit.VF_QUEUES) throw new DeviceError("EINVAL", `a VF cannot have ${queues} queues`);
      authority.addVfs([{ id: target, queues }]);
    }
    if (target !== "pf" && entry.isFromDriver) authority.sriovVfs.add(target);
    const managed = authority.find(target);
    managed.plan.vlanVersion = entry.vlanVersion;
    authority.planPolicy(managed, entry.policy);
    authority.setVlan(target, entry.vlan);
    managed.enforce();
    loadSteering(managed, entry);
  }
  for (const { rule, hits } of saved.switchRules) {
    for (const target of [rule.from, "to" in rule ? rule.to : undefined]) {
      if (target !== undefined && target !== "any" && target !== "wire") authority.find(target);
    }
    const keyed = authority.switchRules.add(rule);
    if (rule.action === "count") authority.ruleTable.hits.set(keyed, hits);
  }
  authority.switchSettings = saved.switchSettings;
}
