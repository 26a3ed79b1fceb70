/** The administrator's switch rules. One key has one rule, to which actions are added and from which they are taken. */
import * as z from "zod";
import { isGroupMac, type Mac, parseMac } from "../../abi/mac.js";
import { Limit } from "../../abi/records/limits.js";
import { ClassLimit } from "../../abi/records/steering.js";
import { Lookup } from "../../abi/records/switch.js";
import { DeviceError } from "../../engine/errors.js";
import { integer } from "../../engine/validation.js";
import { AdminLimit } from "../../rules/limits.js";
import { etherTypeSchema, type FunctionName, macSchema, targetSchema } from "../../rules/schema.js";

/** `mac`, `vlan` or `etherType` alone; `mac` with either of the others; `promiscuous`, with or without `vlan`; or `default`. */
export interface SwitchMatch {
  /** The destination. */
  mac?: string;
  /** The first tag's id. */
  vlan?: number;
  /** The one behind the tags. */
  etherType?: number;
  /** Every frame. */
  promiscuous?: true;
  /** Frames from the wire that nothing else has claimed. */
  default?: true;
}

/** What the switch does with a frame. A forward may also choose the Rx `queue` or traffic `class` of its function. */
export type SwitchAction =
  | { action: "forward"; to: FunctionName; queue?: number; class?: number }
  | { action: "mirror"; to: FunctionName }
  | { action: "drop" | "count" };

/** An action for the frames that come from one origin and fit a match. */
export type SwitchRule = SwitchAction & {
  /** Which frames it applies to. */
  match: SwitchMatch;
  /** Where they come from: the wire, or the function that sends them. Default "any". */
  from?: "any" | "wire" | FunctionName;
};

const LOOKUPS: Readonly<Record<string, number>> = {
  etherType: Lookup.ETHER_TYPE,
  mac: Lookup.MAC,
  "mac+vlan": Lookup.MAC_VLAN,
  "etherType+mac": Lookup.ETHER_TYPE_MAC,
  vlan: Lookup.VLAN,
  promiscuous: Lookup.PROMISCUOUS,
  "promiscuous+vlan": Lookup.PROMISCUOUS_VLAN,
  default: Lookup.DEFAULT,
};

function lookupOf(match: SwitchMatch): number | undefined {
  const given = Object.entries(match).flatMap(([name, value]) => (value === undefined ? [] : name));
  return LOOKUPS[given.sort().join("+")];
}

const key = {
  match: z
    .strictObject({
      mac: macSchema.optional(),
      vlan: integer(1, AdminLimit.MAX_VLAN_ID).optional(),
      etherType: etherTypeSchema.optional(),
      promiscuous: z.literal(true).optional(),
      default: z.literal(true).optional(),
    })
    .refine((match) => lookupOf(match) !== undefined, { error: `must have one of ${Object.keys(LOOKUPS).join(", ")}` }),
  from: z.union([z.enum(["any", "wire"]), targetSchema], { error: 'must be "any", "wire", "pf" or a VF' }).optional(),
};

export const switchRuleSchema: z.ZodType<SwitchRule> = z.discriminatedUnion("action", [
  z.strictObject({
    ...key,
    action: z.literal("forward"),
    to: targetSchema,
    queue: integer(0, Limit.QUEUES - 1).optional(),
    class: integer(0, ClassLimit.CLASSES - 1).optional(),
  }),
  z.strictObject({ ...key, action: z.literal("mirror"), to: targetSchema }),
  z.strictObject({ ...key, action: z.enum(["drop", "count"]) }),
]);

/** All that is said about one key. */
export interface KeyedRule {
  readonly from: NonNullable<SwitchRule["from"]>;
  readonly match: SwitchMatch;
  readonly lookup: number;
  /** 0 if the lookup has none. */
  readonly mac: Mac;
  actions: SwitchAction[];
}

function keyOf({ from = "any", match }: SwitchRule): [id: string, rule: KeyedRule] {
  const origin = match.default && from === "any" ? "wire" : from;
  const lookup = lookupOf(match) ?? 0;
  const rule = { from: origin, match, lookup, mac: match.mac ? parseMac(match.mac) : 0, actions: [] };
  return [[origin, lookup, match.mac, match.vlan, match.etherType].join(), rule];
}

function isSame(a: SwitchAction, b: SwitchAction): boolean {
  return a.action === b.action && ("to" in a && a.to) === ("to" in b && b.to);
}

function placeOf(action: SwitchAction): string {
  return action.action === "forward"
    ? `${action.queue ?? ""}${action.class === undefined ? "" : `c${action.class}`}`
    : "";
}

function checkAlone(rule: KeyedRule, action: SwitchAction): void {
  const refuse = (problem: string): never => {
    throw new DeviceError("EINVAL", problem);
  };
  if (rule.lookup === Lookup.DEFAULT && rule.from !== "wire") refuse("a default rule is for frames from the wire");
  if (action.action !== "forward") return;
  if (action.queue !== undefined && action.class !== undefined) refuse("a rule names a queue or a class, not both");
  if (rule.lookup === Lookup.VLAN && (rule.from !== "any" || placeOf(action))) {
    refuse("forwarding a VLAN makes a function its member, so it takes no `from`, `queue` or `class`");
  }
}

export function forwardsOf({ actions }: KeyedRule): Extract<SwitchAction, { action: "forward" }>[] {
  return actions.filter((action) => action.action === "forward");
}

/** The rules passed to it have been through `switchRuleSchema`. */
export class SwitchRules {
  readonly #rules = new Map<string, KeyedRule>();

  values(): KeyedRule[] {
    return [...this.#rules.values()];
  }

  /** Adding what is there changes nothing. */
  add(given: SwitchRule): KeyedRule {
    const { from: _from, match: _match, ...action } = given;
    const [id, fresh] = keyOf(given);
    const rule = this.#rules.get(id) ?? fresh;
    checkAlone(rule, action);
    if (rule.actions.some((other) => isSame(other, action) && placeOf(other) === placeOf(action))) return rule;
    const routes = [...rule.actions, action].filter((other) => other.action === "forward" || other.action === "drop");
    if (routes.length > 1 && routes.some((other) => other.action === "drop" || placeOf(other))) {
      throw new DeviceError("EEXIST", "a rule that drops, or names a queue or class, cannot forward elsewhere too");
    }
    if (rule === fresh && this.#rules.size >= AdminLimit.SWITCH_RULES) {
      throw new DeviceError("ENOSPC", `the switch has ${AdminLimit.SWITCH_RULES} rules at most`);
    }
    rule.actions.push(action);
    this.#rules.set(id, rule);
    return rule;
  }

  remove(given: SwitchRule): void {
    const [id] = keyOf(given);
    if (!this.#rules.get(id)?.actions.some((action) => isSame(action, given))) {
      throw new DeviceError("ENOENT", "the switch has no such rule");
    }
    this.#takeAway(id, (action) => isSame(action, given));
  }

  /** Leaves no rule that names the function. */
  forget(target: FunctionName): void {
    for (const [id, { from }] of this.#rules) {
      this.#takeAway(id, (action) => from === target || ("to" in action && action.to === target));
    }
  }

  clear(): void {
    this.#rules.clear();
  }

  /** Whether a rule forwards one of these unicast addresses to another function. */
  forwardsElsewhere(macs: ReadonlySet<Mac>, target: FunctionName, vlan?: number): boolean {
    for (const rule of this.#rules.values()) {
      if (!macs.has(rule.mac) || isGroupMac(rule.mac)) continue;
      const isApart = vlan !== undefined && rule.match.vlan !== undefined && vlan !== rule.match.vlan;
      if (!isApart && forwardsOf(rule).some(({ to }) => to !== target)) return true;
    }
    return false;
  }

  #takeAway(id: string, isDoomed: (action: SwitchAction) => boolean): void {
    const rule = this.#rules.get(id) as KeyedRule;
    rule.actions = rule.actions.filter((action) => !isDoomed(action));
    if (rule.actions.length === 0) this.#rules.delete(id);
  }
}
