import { DeviceError } from "../../engine/errors.js";
import { AdminLimit } from "../../rules/limits.js";
import type { FlowType, ParsedRule } from "../../rules/match.js";

export interface PlacedRule extends ParsedRule {
  readonly loc: number;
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
  readonly #inputSets = new Map<FlowType, string>();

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

  /** In order of precedence. */
  list(): PlacedRule[] {
    return [...this.#rules.values()].sort((a, b) => a.loc - b.loc);
  }

  /** Replaces the rule at its location, if there is one. */
  add(rule: ParsedRule): PlacedRule {
    const placed = { ...rule, loc: rule.loc ?? this.#freeLoc() };
    const replaced = this.#rules.get(placed.loc);
    if (replaced) this.#remove(replaced);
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
    const rule = this.#rules.get(loc);
    if (!rule) throw new DeviceError("ENOENT", `there is no rule at location ${loc}`);
    this.#remove(rule);
  }

  clear(): void {
    for (const rule of this.#rules.values()) this.#remove(rule);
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

  #check({ match }: PlacedRule): void {
    if (this.size >= this.capacity) throw new DeviceError("ENOSPC", `there are ${this.capacity} rules at most`);
    const twin = this.#locs.get(match.identity);
    if (twin !== undefined) throw new DeviceError("EEXIST", `the rule at location ${twin} matches the same frames`);
    const inUse = this.#flowTypes.has(match.flowType) ? this.#inputSets.get(match.flowType) : match.inputSet;
    if (this.hasInputSets && inUse !== match.inputSet) {
      const difference = `the others use ${inUse} and this one ${match.inputSet}`;
      throw new DeviceError("EINVAL", `all ${match.flowType} rules must use the same fields, but ${difference}`);
    }
    if (!this.#shapes.has(match.shape) && this.#shapes.size >= AdminLimit.FLOW_MASKS) {
      throw new DeviceError("ENOSPC", `the rules may have ${AdminLimit.FLOW_MASKS} different masks at most`);
    }
  }

  #insert(rule: PlacedRule): void {
    this.#rules.set(rule.loc, rule);
    this.#locs.set(rule.match.identity, rule.loc);
    this.#inputSets.set(rule.match.flowType, rule.match.inputSet);
    this.#tally(rule, 1);
  }

  #remove(rule: PlacedRule): void {
    this.#rules.delete(rule.loc);
    this.#locs.delete(rule.match.identity);
    this.#tally(rule, -1);
  }

  #tally({ match }: PlacedRule, step: number): void {
    this.#shapes.change(match.shape, step);
    this.#flowTypes.change(match.flowType, step);
    this.revision++;
  }
}
