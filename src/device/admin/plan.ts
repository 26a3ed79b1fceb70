import { Action } from "../../abi/records/steering.js";
import { DeviceError } from "../../engine/errors.js";
import type { Command } from "../../rules/command.js";
import type { HashChoice } from "../../rules/ethtool.js";
import { AdminLimit } from "../../rules/limits.js";
import type { ParsedRule } from "../../rules/match.js";
import type { VfPolicy } from "../../rules/policy.js";
import type { TrafficClasses } from "../../rules/tc.js";
import { FlowSet, type PlacedRule } from "../steering/flow-set.js";
import type { VlanSettings, VlanVersion } from "./vlan.js";

/** All that the administrator has decided about one function. It outlasts resets and drivers. */
export class Plan {
  vlanVersion: VlanVersion = "v2";
  vlan: VlanSettings = {};
  rules = new FlowSet(AdminLimit.FLOW_RULES, true);
  filters = new FlowSet(AdminLimit.FLOW_RULES, false);
  classes: TrafficClasses | undefined;
  hashChoices = new Map<number, HashChoice>();
  ntuple = true;
  atr = false;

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
  addRule(rule: ParsedRule, queues: number): PlacedRule {
    if (!this.ntuple) throw new DeviceError("EINVAL", "ntuple is off");
    if (rule.action & Action.QUEUE) checkQueue(rule.action - Action.QUEUE, queues);
    return this.rules.add(rule);
  }

  addFilter(filter: ParsedRule): PlacedRule {
    this.checkClass(filter.action - Action.CLASS);
    return this.filters.add(filter);
  }

  checkClass(index: number): void {
    if (index >= this.classCount) throw new DeviceError("EINVAL", `there is no class ${index}: mqprio makes them`);
  }

  /** Returns the lines that ethtool would print. */
  run(command: Exclude<Command, { kind: "policy" }>, queues: number): string[] {
    switch (command.kind) {
      case "addRule":
        return [`Added rule with ID ${this.addRule(command.rule, queues).loc}`];
      case "showRules":
        return this.rules.list().map(({ text, loc }) => `${text} loc ${loc}`);
      case "deleteRule":
        this.rules.delete(command.loc);
        break;
      case "addFilter":
        this.addFilter(command.rule);
        break;
      case "deleteFilters":
        this.filters.clear();
        break;
      case "ntuple":
        this.ntuple = command.isOn;
        if (!command.isOn) this.rules.clear();
        break;
      case "atr":
        this.atr = command.isOn;
        break;
      case "hash":
        this.hashChoices.set(command.choice.ptype, command.choice);
        break;
      case "classes":
        this.#setClasses(command.classes, queues);
    }
    return [];
  }

  /** The lines that set up all but its policy, VLANs, rules and filters. */
  settingsAsText(): string[] {
    return [
      ...(this.ntuple ? [] : ["ntuple off"]),
      ...(this.atr ? ["flow-director-atr on"] : []),
      ...[...this.hashChoices.values()].map(({ text }) => text),
      ...(this.classes ? [this.classes.text] : []),
    ];
  }

  #setClasses(classes: TrafficClasses | undefined, queues: number): void {
    if (classes && this.classes) throw new DeviceError("EEXIST", "there are classes: tc qdisc del removes them");
    for (const range of classes?.list ?? []) checkQueue(range.firstQueue + range.queues - 1, queues);
    this.filters.clear();
    this.classes = classes;
  }
}

export function checkQueue(queue: number, queues: number): void {
  if (queue >= queues) throw new DeviceError("EINVAL", `there is no queue ${queue}: the last is ${queues - 1}`);
}
