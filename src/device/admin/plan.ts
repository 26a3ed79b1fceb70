import { Action } from "../../abi/records/steering.js";
import { DeviceError } from "../../engine/errors.js";
import { ensure } from "../../engine/validation.js";
import { AdminLimit } from "../../rules/limits.js";
import type { VfPolicy } from "../../rules/policy.js";
import type { Feature, FilterVerb, HashChoice, SteeringRequest } from "../../rules/request.js";
import type { Rule } from "../../rules/rule.js";
import type { TrafficClasses } from "../../rules/tc/mqprio.js";
import { FilterSet } from "../steering/filter-set.js";
import { FlowSet, type PlacedRule } from "../steering/flow-set.js";
import type { VlanSettings, VlanVersion } from "./vlan.js";

/** The VLAN offloads are not here: until the administrator sets them, they are as the driver has them. */
const USUAL_FEATURES: Readonly<Partial<Record<Feature, boolean>>> = {
  ntuple: true,
  "hw-tc-offload": true,
  "flow-director-atr": false,
};

/** All that the administrator has decided about one function. It outlasts resets and drivers. */
export class Plan {
  vlanVersion: VlanVersion = "v2";
  vlan: VlanSettings = {};
  rules = new FlowSet(AdminLimit.FLOW_RULES, true);
  filters = new FilterSet();
  classes: TrafficClasses | undefined;
  hashChoices = new Map<number, HashChoice>();
  features = USUAL_FEATURES;

  constructor(public policy: Readonly<VfPolicy>) {}

  get classCount(): number {
    return this.classes?.list.length ?? 0;
  }

  clone(): Plan {
    const changeable = {
      rules: this.rules.clone(),
      filters: this.filters.clone(),
      hashChoices: new Map(this.hashChoices),
    };
    return Object.assign(new Plan(this.policy), this, changeable);
  }

  /** `queues` is how many Rx queues the function has. */
  addRule(rule: Rule, queues: number): PlacedRule {
    ensure(this.features.ntuple, "ntuple is off");
    this.#checkAction(rule, queues);
    return this.rules.add(rule);
  }

  addFilter(filter: Rule, queues: number, verb: FilterVerb): PlacedRule {
    ensure(this.features["hw-tc-offload"], "hw-tc-offload is off");
    this.#checkAction(filter, queues);
    return this.filters.add(filter, verb);
  }

  checkClass(index: number): void {
    ensure(index < this.classCount, `there is no class ${index}: mqprio makes them`);
  }

  /** Returns the lines to print. */
  run(request: SteeringRequest, queues: number): string[] {
    switch (request.kind) {
      case "addRule":
        return [`Added rule with ID ${this.addRule(request.rule, queues).loc}`];
      case "showRules":
        return (request.loc === undefined ? this.rules.list() : [this.rules.get(request.loc)]).map(
          ({ text, loc }) => `${text} loc ${loc}`,
        );
      case "showFilters":
        return this.filters.list(request).map(({ text }) => text);
      case "showFeatures":
        return this.#describeFeatures(request.features);
      case "showHash":
        return [(this.hashChoices.get(request.usual.ptype) ?? request.usual).text];
      case "showClasses":
        return this.classes ? [this.classes.text] : [];
      case "deleteRule":
        this.rules.delete(request.loc);
        break;
      case "addFilter":
        this.addFilter(request.rule, queues, request.verb);
        break;
      case "deleteFilters":
        this.filters.delete(request);
        break;
      case "features":
        this.#setFeatures(request.changes);
        break;
      case "hash":
        this.hashChoices.set(request.choice.ptype, request.choice);
        break;
      case "classes":
        if (this.classes && !request.mayReplace) {
          throw new DeviceError("EEXIST", "there are classes: tc qdisc del removes them");
        }
        this.#setClasses(request.classes, queues);
    }
    return [];
  }

  /** The lines that set up all but its policy, VLANs, rules and filters. */
  settingsAsText(): string[] {
    const changed = (Object.keys(this.features) as Feature[]).filter(
      (name) => this.features[name] !== USUAL_FEATURES[name],
    );
    return [
      ...this.#describeFeatures(changed),
      ...[...this.hashChoices.values()].map(({ text }) => text),
      ...(this.classes ? [this.classes.text] : []),
    ];
  }

  #checkAction({ action }: Rule, queues: number): void {
    if (action & Action.QUEUE) checkQueue(action - Action.QUEUE, queues);
    if (action & Action.CLASS) this.checkClass(action - Action.CLASS);
  }

  #describeFeatures(names: readonly Feature[]): string[] {
    return names.filter((name) => name in this.features).map((name) => `${name} ${this.features[name] ? "on" : "off"}`);
  }

  /** As on Intel's cards, ntuple takes its rules with it, and hw-tc-offload cannot go while there are filters. */
  #setFeatures(changes: ReadonlyMap<Feature, boolean>): void {
    if (changes.get("hw-tc-offload") === false && this.filters.size > 0) {
      throw new DeviceError("EBUSY", "hw-tc-offload is in use: tc filter del removes the filters");
    }
    if (changes.get("ntuple") === false) this.rules.clear();
    this.features = { ...this.features, ...Object.fromEntries(changes) };
  }

  /** A filter goes with the class that it chooses. */
  #setClasses(classes: TrafficClasses | undefined, queues: number): void {
    for (const range of classes?.list ?? []) checkQueue(range.firstQueue + range.queues - 1, queues);
    this.classes = classes;
    for (const filter of this.filters.list()) {
      if (filter.action & Action.CLASS && filter.action - Action.CLASS >= this.classCount) this.filters.remove(filter);
    }
  }
}

export function checkQueue(queue: number, queues: number): void {
  if (queue >= queues) throw new DeviceError("EINVAL", `there is no queue ${queue}: the last is ${queues - 1}`);
}
