import * as z from "zod";
import { VirtchnlError } from "../../abi/lists.js";
import { formatMac, isGroupMac, type Mac, parseMac } from "../../abi/mac.js";
import { Status } from "../../abi/virtchnl-constants.js";
import { DeviceError } from "../../engine/errors.js";
import { ensure, integer } from "../../engine/validation.js";
import { AdminLimit } from "../../rules/limits.js";
import { mergePolicy, policySchema, VF_POLICY, type VfPolicy } from "../../rules/policy.js";
import { describeTarget, type FunctionName, functionIdOf, vfSchema } from "../../rules/schema.js";
import type { Script } from "../../rules/script.js";
import type { Device } from "../device.js";
import type { PciFunction } from "../pci/function.js";
import { type FunctionSettings, vectorsFor } from "../pci/settings.js";
import { RuleTable } from "../switch/rule-table.js";
import { type KeyedRule, type SwitchRule, SwitchRules } from "../switch/switch-rules.js";
import { Refuse } from "../virtchnl/refusals.js";
import type { Vport } from "../vport/vport.js";
import { warnOfOrder } from "./order-warnings.js";
import { checkQueue, type Plan } from "./plan.js";
import { Representor, type SriovControl } from "./representor.js";
import { TokenGate } from "./token.js";
import { checkVlan, type VlanSettings, vlanCapabilities } from "./vlan.js";

/** A VF to make, and any part of its policy. */
export interface VfOptions extends Partial<VfPolicy> {
  /** 0 to 123. Ids need not be in a row. */
  id: number;
  /** The queue pairs that its driver may take: 1 to 16, the default. */
  queues?: number;
}

export const vfOptionsSchema = policySchema
  .partial()
  .extend({ id: vfSchema, queues: integer(1, AdminLimit.VF_QUEUES).optional() });

/** How the card's switch treats all frames. */
export interface SwitchSettings {
  /** With "vepa" all that a function sends goes to the wire. Default "veb". */
  mode: "veb" | "vepa";
  /** Lets several functions have one unicast address. Default false. */
  sharedMacs: boolean;
}

export const switchSettingsSchema = z.strictObject({ mode: z.enum(["veb", "vepa"]), sharedMacs: z.boolean() });

/** What a list of rules has to say to its writer. */
export interface Outcome {
  /** What ethtool and tc would print. */
  readonly output: string[];
  readonly warnings: string[];
}

/**
 * The administrator's decisions, for the whole card. Every change is made while the workers are quiet, takes
 * arguments that have been through their schemas, and happens whole or not at all.
 */
export class ControlPlane implements SriovControl {
  readonly switchRules = new SwitchRules();
  readonly ruleTable: RuleTable;
  readonly gate = new TokenGate();
  /** VFs that it has reset, until someone takes them out to start their drivers again. */
  readonly resets = new Set<PciFunction>();
  /** The VFs that SET_SRIOV_VFS has made. */
  readonly sriovVfs = new Set<number>();
  switchSettings: Readonly<SwitchSettings> = { mode: "veb", sharedMacs: false };
  readonly #representor = new WeakMap<object, Representor>();

  /** `vfSettings` apply to every VF that it makes. */
  constructor(
    readonly device: Device,
    readonly vfSettings: Partial<FunctionSettings> = {},
  ) {
    const { engine, record, workers } = device;
    this.ruleTable = new RuleTable(engine, workers.records.length, record.switchTable, (target) => this.find(target));
    device.compilers.add((vports) => this.#compile(vports));
    this.all();
  }

  /** In the order of their ids. Functions that were added to the device directly come under it here. */
  all(): Representor[] {
    return [...this.device.functions.values()].sort((a, b) => a.id - b.id).map((fn) => this.#manage(fn));
  }

  find(target: FunctionName): Representor {
    const fn = this.device.functions.get(functionIdOf(target));
    if (!fn) throw new DeviceError("ENOENT", `${describeTarget(target)} does not exist`);
    return this.#manage(fn);
  }

  addVfs(vfs: readonly VfOptions[]): void {
    const added: number[] = [];
    try {
      for (const { id, queues = AdminLimit.VF_QUEUES, ...policy } of vfs) {
        if (this.device.functions.has(functionIdOf(id))) throw new DeviceError("EEXIST", `VF ${id} exists`);
        this.device.addFunction(functionIdOf(id), { ...this.vfSettings, queues, vectors: vectorsFor(queues) });
        added.push(id);
        this.planPolicy(this.find(id), mergePolicy(VF_POLICY, policy));
      }
    } catch (error) {
      for (const id of added) this.removeVf(id);
      throw error;
    }
    for (const id of added) this.#putIntoForce(this.find(id));
  }

  removeVf(id: number): void {
    const representor = this.find(id);
    this.switchRules.forget(id);
    this.sriovVfs.delete(id);
    this.resets.delete(representor.fn);
    this.device.removeFunction(representor.fn);
    representor.dispose();
  }

  reset(id: number): void {
    const { fn } = this.find(id);
    fn.reset();
    this.resets.add(fn);
  }

  run({ lines, warnings }: Script, fallback: FunctionName): Outcome {
    const before = new Map<Representor, Plan>();
    const steered = new Set<Representor>();
    const output = lines.flatMap(({ place, text, command }) => {
      try {
        const representor = this.find(command.target ?? fallback);
        if (lines.length > 1 && !before.has(representor)) before.set(representor, representor.plan.clone());
        if ("rule" in command) steered.add(representor);
        if (command.kind !== "policy") return representor.plan.run(command, representor.queues);
        this.planPolicy(representor, command.policy);
        return [];
      } catch (error) {
        for (const [representor, plan] of before) representor.plan = plan;
        throw error instanceof DeviceError ? new DeviceError(error.code, `${place}${error.message}\n  ${text}`) : error;
      }
    });
    if (lines.some(({ command }) => command.kind === "policy")) this.enforce();
    const added = new Set(lines.flatMap(({ command }) => ("rule" in command ? command.rule.match : [])));
    return { output, warnings: [...warnings, ...[...steered].flatMap(({ plan }) => warnOfOrder(plan, added))] };
  }

  /** It takes effect with `enforce`. */
  planPolicy(representor: Representor, changes: Partial<VfPolicy>): void {
    const { plan } = representor;
    const policy = mergePolicy(plan.policy, changes);
    const others = this.all().filter((other) => other !== representor);
    const promised = others.reduce((total, other) => total + other.plan.policy.minTxRate, policy.minTxRate);
    if (policy.maxTxRate > 0 && policy.minTxRate > policy.maxTxRate) {
      throw new DeviceError(
        "EINVAL",
        `a minimum of ${policy.minTxRate} Mbit/s is over the maximum of ${policy.maxTxRate}`,
      );
    }
    if (promised > AdminLimit.LINK_MEGABITS) {
      throw new DeviceError("ENOSPC", `minimums of ${promised} Mbit/s are over the link's ${AdminLimit.LINK_MEGABITS}`);
    }
    const mac = representor.macUnder(policy);
    const twin = this.switchSettings.sharedMacs ? undefined : others.find((other) => other.macUnder() === mac);
    if (twin) throw new DeviceError("EEXIST", `${describeTarget(twin.target)} has the address ${formatMac(mac)}`);
    checkVlan(plan.vlan, vlanCapabilities(plan.vlanVersion, policy));
    plan.policy = policy;
  }

  enforce(): void {
    for (const representor of this.all()) {
      if (representor.plan.policy !== representor.fn.policy && this.#putIntoForce(representor))
        this.reset(representor.fn.id - 1);
    }
  }

  setVlan(target: FunctionName, changes: VlanSettings): void {
    const { plan } = this.find(target);
    const { filters = plan.vlan.filters, strip = plan.vlan.strip, insert = plan.vlan.insert } = changes;
    checkVlan({ filters, strip, insert }, vlanCapabilities(plan.vlanVersion, plan.policy));
    plan.vlan = { filters, strip, insert };
  }

  addSwitchRule(rule: SwitchRule): KeyedRule {
    const { from = "any", match } = rule;
    if (from !== "any" && from !== "wire") this.find(from);
    if ("to" in rule) this.find(rule.to);
    if (rule.action === "forward") {
      const { plan, queues } = this.find(rule.to);
      if (rule.queue !== undefined) checkQueue(rule.queue, queues);
      if (rule.class !== undefined) plan.checkClass(rule.class);
      const macs = new Set(match.mac ? [parseMac(match.mac)].filter((mac) => !isGroupMac(mac)) : []);
      if (!this.mayClaim(rule.to, macs, match.vlan)) {
        throw new DeviceError("EEXIST", `another function has the address ${match.mac}, and sharedMacs is off`);
      }
    }
    return this.switchRules.add(rule);
  }

  mayClaim(target: FunctionName, macs: ReadonlySet<Mac>, vlan?: number): boolean {
    if (this.switchSettings.sharedMacs || macs.size === 0) return true;
    const holds = ({ fn }: Representor, mac: Mac): boolean =>
      fn.settings.mac === mac || [...fn.vports.values()].some((vport) => vport.mac === mac || vport.macs.has(mac));
    const isHeld = this.all().some((other) => other.target !== target && [...macs].some((mac) => holds(other, mac)));
    return !isHeld && !this.switchRules.forwardsElsewhere(macs, target, vlan);
  }

  /** Makes sure of VFs 0 up to `count`, and removes those beyond that an earlier call made. */
  setVfCount(count: number): void {
    const surplus = [...this.sriovVfs].filter((id) => id >= count);
    const missing = [...Array(count).keys()].filter((id) => !this.device.functions.has(functionIdOf(id)));
    ensure(!surplus.some((id) => this.gate.isOpen(id)), "a VF that would go is open", Refuse.EBUSY);
    try {
      this.addVfs(missing.map((id) => ({ id })));
    } catch (error) {
      throw error instanceof DeviceError ? new VirtchnlError(Status.ERR_EEXIST, error.message) : error;
    }
    for (const id of missing) this.sriovVfs.add(id);
    for (const id of surplus) this.removeVf(id);
  }

  /** A driver that took the address first must neither see this function's frames nor stop the administrator. */
  #putIntoForce(representor: Representor): boolean {
    const needsReset = representor.enforce();
    for (const vport of this.switchSettings.sharedMacs ? [] : this.device.vports)
      vport?.macs.delete(representor.macUnder());
    return needsReset;
  }

  #manage(fn: PciFunction): Representor {
    if (!this.#representor.has(fn)) {
      this.#representor.set(fn, new Representor(fn, this));
      if (fn.kind === "pf") fn.onToken = (token: Uint8Array): void => this.gate.set(token);
    }
    return this.#representor.get(fn) as Representor;
  }

  #compile(vports: readonly Vport[]): void {
    const members = this.all().flatMap((representor) =>
      [...representor.fn.vports.values()].flatMap((vport) => {
        representor.compile(vport);
        return representor.memberships(vport);
      }),
    );
    this.device.record.switchTable.isVepa = this.switchSettings.mode === "vepa";
    this.ruleTable.compile(this.switchRules.values(), members, vports);
  }
}
