import { DeviceError } from "../../engine/errors.js";
import { AdminLimit } from "../../rules/limits.js";
import type { FlowType, Match } from "../../rules/match.js";
import { describeInputSet, type Rule } from "../../rules/rule.js";

export interface PlacedRule extends Rule {
  readonly loc: number;
  /** False if the set chose its location. */
  readonly hasOwnLoc: boolean;
}

/** Keeps the order within each group, and orders the groups by their first rules. */
export function groupByShape(rules: readonly PlacedRule[]): PlacedRule[][] {
  const groups = new Map<string, PlacedRule[]>();
  for (const rule of rules) {
    const { shape } = rule.match;
    if (!groups.has(shape)) groups.set(shape, []);
    groups.get(shape)?.push(rule);
  }
  return [...groups.values()];
}

/** Filters may match the same frames if their priorities differ. */
function identityOf({ match, priority }: Rule): string {
  return match.identity + (priority ?? "");
}

/** How many rules have each key. */
class Tally<K> extends Map<K, number> {
  change(key: K, step: number): void {
    const count = (this.get(key) ?? 0) + step;
    if (count > 0) this.set(key, count);
    else this.delete(key);
  }
}

/** Flow rules by location, and the conditions on which they can be together. A refused change changes nothing. */
export class FlowSet {
  /** Counts changes. */
  revision = 0;
  readonly #rules = new Map<number, PlacedRule>();
  readonly #locs = new Map<string, number>();
  readonly #shapes = new Tally<string>();
  readonly #flowTypes = new Tally<FlowType>();
  /** For each flow type, the match of its latest rule. */
  readonly #inputSets = new Map<FlowType, Match>();

  constructor(
    readonly capacity: number,
    /** Whether all rules of a flow type must look at the same fields. */
    readonly hasInputSets: boolean,
  ) {}

  get size(): number {
    return this.#rules.size;
  }

  get hasTcpRule(): boolean {
    return this.#flowTypes.has("tcp4") || this.#flowTypes.has("tcp6");
  }

  has(loc: number): boolean {
    return this.#rules.has(loc);
  }

  get(loc: number): PlacedRule {
    const rule = this.#rules.get(loc);
    if (!rule) throw new DeviceError("ENOENT", `there is no rule at location ${loc}`);
    return rule;
  }

  /** In the order in which they came. A rule that replaces another takes its place. */
  values(): PlacedRule[] {
    return [...this.#rules.values()];
  }

  /** In order of precedence. */
  list(): PlacedRule[] {
    return this.values().sort((a, b) => a.loc - b.loc);
  }

  /** Replaces the rule at its location, if there is one. */
  add(rule: Rule): PlacedRule {
    const placed = { ...rule, loc: rule.loc ?? this.#freeLoc(), hasOwnLoc: rule.loc !== undefined };
    const replaced = this.#rules.get(placed.loc);
    if (replaced) this.#forget(replaced);
    else if (this.size >= this.capacity) throw new DeviceError("ENOSPC", `there are ${this.capacity} rules at most`);
    try {
      this.#check(placed);
    } catch (error) {
      if (replaced) this.#insert(replaced);
      throw error;
    }
    this.#insert(placed);
    return placed;
  }

  delete(loc: number): void {
    this.#forget(this.get(loc));
    this.#rules.delete(loc);
  }

  clear(): void {
    for (const loc of this.#rules.keys()) this.delete(loc);
  }

  clone(): FlowSet {
    const copy = new FlowSet(this.capacity, this.hasInputSets);
    for (const rule of this.#rules.values()) copy.#insert(rule);
    return copy;
  }

  /** Rules without a location take effect in the order in which they came, as far as the gaps allow. */
  #freeLoc(): number {
    for (let step = 0; step < this.capacity; step++) {
      const loc = (this.size + step) % this.capacity;
      if (!this.has(loc)) return loc;
    }
    return this.capacity;
  }

  #check(rule: PlacedRule): void {
    const { match } = rule;
    const twin = this.#locs.get(identityOf(rule));
    if (twin !== undefined) throw new DeviceError("EEXIST", `the rule at location ${twin} matches the same frames`);
    const inUse = this.#flowTypes.has(match.flowType) ? this.#inputSets.get(match.flowType) : undefined;
    if (this.hasInputSets && inUse && !match.hasFieldsOf(inUse)) {
      const difference = `the others use ${describeInputSet(inUse)} and this one ${describeInputSet(match)}`;
      throw new DeviceError("EINVAL", `all ${match.flowType} rules must use the same fields, but ${difference}`);
    }
    if (!this.#shapes.has(match.shape) && this.#shapes.size >= AdminLimit.FLOW_MASKS) {
      throw new DeviceError("ENOSPC", `the rules may have ${AdminLimit.FLOW_MASKS} different masks at most`);
    }
  }

  #insert(rule: PlacedRule): void {
    this.#rules.set(rule.loc, rule);
    this.#locs.set(identityOf(rule), rule.loc);
    this.#inputSets.set(rule.match.flowType, rule.match);
    this.#tally(rule, 1);
  }

  #forget(rule: PlacedRule): void {
    this.#locs.delete(identityOf(rule));
    this.#tally(rule, -1);
  }

  #tally({ match }: PlacedRule, step: number): void {
    this.#shapes.change(match.shape, step);
    this.#flowTypes.change(match.flowType, step);
    this.revision++;
  }
}
