import * as z from "zod";
import { formatMac } from "../../abi/mac.js";
import { countDrops, type DropCounts } from "../../abi/records/outcomes.js";
import { nicClosed } from "../../engine/errors.js";
import { clonePlain } from "../../engine/host.js";
import { every } from "../../engine/timers.js";
import { validate } from "../../engine/validation.js";
import type { FlowRule } from "../../rules/object-form.js";
import { policySchema, type VfPolicy } from "../../rules/policy.js";
import { type FunctionName, targetSchema, vfSchema } from "../../rules/schema.js";
import { readScript } from "../../rules/script.js";
import type { PciFunction } from "../pci/function.js";
import type { RuleStatus } from "../steering/flow-table.js";
import { type SwitchAction, type SwitchMatch, type SwitchRule, switchRuleSchema } from "../switch/switch-rules.js";
import type { TrafficCounts } from "../vport/counters.js";
import {
  type ControlPlane,
  type SwitchSettings,
  switchSettingsSchema,
  type VfOptions,
  vfOptionsSchema,
} from "./control-plane.js";
import type { Misconduct } from "./mdd.js";
import type { Representor } from "./representor.js";
import { parseToken } from "./token.js";
import { type VlanCapabilities, type VlanSettings, vlanCapabilities, vlanSettingsSchema } from "./vlan.js";

/** How often it looks for drivers that have misbehaved, while there are VFs. */
const PATROL_MILLIS = 100;

/** A VF as it is set up now. */
export interface VfStatus {
  /** Its number, from 0 to 123. */
  id: number;
  /** The address in use, whoever chose it. */
  mac: string;
  /** The queue pairs that its driver may take. */
  queues: number;
  /** What it is allowed, with every default filled in. */
  policy: VfPolicy;
}

/** What a function has done over its whole life, resets included. */
export interface FunctionCounters {
  /** What it has sent. */
  tx: TrafficCounts;
  /** What it has received. */
  rx: TrafficCounts;
  /** Frames from it or for it that were dropped, by reason. */
  drops: DropCounts;
  /** Bad descriptors and tails, on each side. */
  violations: { tx: number; rx: number };
  /** How often its driver has had 63 mailbox requests pending. */
  mailboxFloods: number;
  /** Frames that ATR has steered. */
  atrHits: number;
}

/** All that the switch does with the frames of one origin and match. */
export interface SwitchRuleStatus {
  /** Where the frames come from. */
  from: NonNullable<SwitchRule["from"]>;
  /** Which of them it applies to. */
  match: SwitchMatch;
  /** In the order in which they were added. */
  actions: SwitchAction[];
  /** Frames that matched since it was given the action "count". */
  hits: number;
}

/** @internal Whoever runs drivers on the VFs in this process. */
export interface VfUsers {
  restart(fn: PciFunction): Promise<void>;
  release(fn: PciFunction): Promise<void>;
}

function printWarning(message: string): void {
  console.warn(`splitq: warning: ${message}`);
}

/** What the card's owner can do. Calls take effect in order, each whole or not at all, and packets never see half of one. */
export class Admin {
  /** Told of a VF's misconduct, once a second at most for each VF and kind. */
  onEvent: ((event: Misconduct) => void) | undefined;
  /** Told where `apply` has read a rule otherwise than its writer may expect. By default it calls `console.warn`. */
  onWarning: ((message: string) => void) | undefined = printWarning;
  readonly #controlPlane: ControlPlane;
  readonly #users: VfUsers | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #stopWatch: (() => void) | undefined;
  /** @internal */
  isClosed = false;

  /** @internal */
  constructor(controlPlane: ControlPlane, users?: VfUsers) {
    this.#controlPlane = controlPlane;
    this.#users = users;
    controlPlane.device.compilers.add(() => this.#keepWatch());
  }

  /** Makes VFs: all of them, or none if one is refused. */
  async addVfs(vfs: readonly VfOptions[]): Promise<void> {
    const checked = validate(z.array(vfOptionsSchema), vfs, "vfs");
    await this.#change(() => this.#controlPlane.addVfs(checked));
  }

  /** Removes a VF. Its filters and rules go with it, and its driver refuses all further use. */
  async removeVf(id: number): Promise<void> {
    validate(vfSchema, id, "id");
    await this.inTurn(async () => {
      await this.#users?.release(this.#controlPlane.find(id).fn);
      await this.#controlPlane.device.exclusive(() => this.#controlPlane.removeVf(id));
    });
  }

  /** Changes a VF's policy. What is left out stays. A new address, trust or port VLAN resets the VF. */
  async setVf(id: number, policy: Partial<VfPolicy>): Promise<void> {
    const changes = validate(policySchema.partial(), policy, "policy");
    validate(vfSchema, id, "id");
    await this.#change(() => {
      this.#controlPlane.planPolicy(this.#controlPlane.find(id), changes);
      this.#controlPlane.enforce();
    });
  }

  /** Resets a VF. If our driver has it open, that starts again by itself. */
  async resetVf(id: number): Promise<void> {
    validate(vfSchema, id, "id");
    await this.#change(() => this.#controlPlane.reset(id));
  }

  /** The VFs, in the order of their ids. */
  vfs(): VfStatus[] {
    return this.#controlPlane
      .all()
      .flatMap(({ target: id, fn: { settings, policy } }) =>
        id === "pf" ? [] : { id, mac: formatMac(settings.mac), queues: settings.queues, policy: { ...policy } },
      );
  }

  /** A function's traffic, drops and misconduct. */
  counters(target: FunctionName): FunctionCounters {
    const { fn, mdd, hits } = this.#find(target);
    const { tx, rx, txDrops, rxDrops } = fn.counts();
    const drops = countDrops((reason) => txDrops[reason] + rxDrops[reason]);
    return {
      tx,
      rx,
      drops,
      violations: mdd.violations(),
      mailboxFloods: mdd.floods,
      atrHits: hits.read("atr"),
    };
  }

  /** From now on a VF is opened only with this UUID. It cannot change while one is open. */
  setToken(token: string): void {
    this.#controlPlane.gate.set(parseToken(token));
  }

  /**
   * Carries out commands of ethtool, tc and ip, and flow rule objects, on `target` unless they name another function.
   * A string may be one line or a whole script. Resolves to what the tools would print.
   */
  async apply(rules: string | readonly (string | FlowRule)[], target: FunctionName = "pf"): Promise<string[]> {
    const list = typeof rules === "string" ? [rules] : rules;
    validate(z.array(z.unknown()), list, "rules");
    validate(targetSchema, target, "target");
    const script = readScript(list);
    const { output, warnings } = await this.#change(() => this.#controlPlane.run(script, target));
    for (const warning of warnings) this.onWarning?.(warning);
    return output;
  }

  /** The flow rules that the administrator has given a function, in order of precedence. */
  flowRules(target: FunctionName = "pf"): RuleStatus[] {
    const { ruleTable, plan } = this.#find(target);
    return ruleTable.describe(plan.rules);
  }

  /** A function's tc filters, in order of precedence. */
  classFilters(target: FunctionName = "pf"): RuleStatus[] {
    const { filterTable, plan } = this.#find(target);
    return filterTable.describe(plan.filters);
  }

  /** Changes the switch's settings. What is left out stays. */
  async setSwitch(settings: Partial<SwitchSettings>): Promise<void> {
    const { mode, sharedMacs } = validate(switchSettingsSchema.partial(), settings, "settings");
    await this.#change(() => {
      const old = this.#controlPlane.switchSettings;
      this.#controlPlane.switchSettings = { mode: mode ?? old.mode, sharedMacs: sharedMacs ?? old.sharedMacs };
    });
  }

  /** Adds an action for the frames that a rule matches. Adding one that is there changes nothing. */
  async addSwitchRule(rule: SwitchRule): Promise<void> {
    const checked = validate(switchRuleSchema, rule, "rule");
    await this.#change(() => this.#controlPlane.addSwitchRule(checked));
  }

  /** Takes back a rule that `addSwitchRule` was given. */
  async removeSwitchRule(rule: SwitchRule): Promise<void> {
    const checked = validate(switchRuleSchema, rule, "rule");
    await this.#change(() => this.#controlPlane.switchRules.remove(checked));
  }

  /** The switch's rules, one for each `from` and `match`. The filters that drivers have added are not among them. */
  switchRules(): SwitchRuleStatus[] {
    const { switchRules, ruleTable } = this.#controlPlane;
    return switchRules.values().map((rule) => {
      const { from, match, actions } = rule;
      return clonePlain({ from, match, actions, hits: ruleTable.hits.read(rule) });
    });
  }

  /** What `setVlan` can do for a function. */
  vlanCapabilities(target: FunctionName): VlanCapabilities {
    const { plan } = this.#find(target);
    return vlanCapabilities(plan.vlanVersion, plan.policy);
  }

  /** Grants the best of the versions offered, and clears the function's VLAN settings. Until then it has "v2". */
  async negotiateVlan(target: FunctionName, offers: readonly ("v2" | "legacy")[]): Promise<VlanCapabilities> {
    const versions = ["v2", "legacy"] as const;
    const offered = validate(z.array(z.enum(versions)), offers, "offers");
    return this.#change(() => {
      const { plan } = this.#find(target);
      plan.vlanVersion = versions.find((version) => offered.includes(version)) ?? "none";
      plan.vlan = {};
      return this.vlanCapabilities(target);
    });
  }

  /** Sets a function's VLAN filters, stripping and insertion. They overrule its driver's. */
  async setVlan(target: FunctionName, settings: VlanSettings): Promise<void> {
    const checked = validate(vlanSettingsSchema, settings, "settings");
    validate(targetSchema, target, "target");
    await this.#change(() => this.#controlPlane.setVlan(target, checked));
  }

  /** @internal For whoever puts a driver on a function. Returns what to call when that driver has gone. */
  open(target: FunctionName, token?: string): () => void {
    this.#find(target);
    return this.#controlPlane.gate.open(target, token === undefined ? undefined : parseToken(token));
  }

  /** @internal Reports misconduct, and resets the offenders whose policy says so. */
  async patrol(): Promise<void> {
    const offenders = this.#controlPlane
      .all()
      .filter(({ target, mdd }) => target !== "pf" && mdd.judge((event) => this.onEvent?.(event)))
      .filter(({ fn }) => fn.policy.autoReset);
    if (offenders.length === 0) return;
    await this.#change(() => {
      const present = this.#controlPlane.all();
      for (const offender of offenders) if (present.includes(offender)) this.#controlPlane.reset(offender.fn.id - 1);
    }).catch(() => {
      // The card has closed or failed, and says so elsewhere.
    });
  }

  /** @internal */
  inTurn<T>(operation: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(() => (this.isClosed ? Promise.reject(nicClosed()) : operation()));
    this.#turn = result.catch(() => {});
    return result;
  }

  /** @internal Resolves when the call at hand has finished. Later ones are refused. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.#stopWatch?.();
    await this.#turn;
  }

  #find(target: FunctionName): Representor {
    return this.#controlPlane.find(validate(targetSchema, target, "target"));
  }

  #change<T>(change: () => T): Promise<T> {
    const { device, resets } = this.#controlPlane;
    return this.inTurn(async () => {
      const result = await device.exclusive(() => {
        device.invalidate();
        return change();
      });
      for (const fn of resets) {
        resets.delete(fn);
        await this.#users?.restart(fn);
      }
      return result;
    });
  }

  #keepWatch(): void {
    if (this.#stopWatch || this.isClosed || this.#controlPlane.all().every(({ target }) => target === "pf")) return;
    this.#stopWatch = every(PATROL_MILLIS, () => this.patrol());
  }
}
