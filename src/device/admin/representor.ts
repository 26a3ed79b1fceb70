import { type Mac, parseMac } from "../../abi/mac.js";
import { Shaper, TxFeature } from "../../abi/records/queues.js";
import { Classes, ClassLimit, LearnedFlows } from "../../abi/records/steering.js";
import { RuleSubject } from "../../abi/records/switch.js";
import { VportFeature } from "../../abi/records/vport.js";
import { type FunctionName, Tpid, targetOf } from "../../rules/schema.js";
import type { PciFunction } from "../pci/function.js";
import { FlowTable } from "../steering/flow-table.js";
import { HitCounters } from "../steering/hit-counters.js";
import type { HashChoices } from "../steering/rss.js";
import type { Destination, Membership } from "../switch/rule-table.js";
import type { AdminHooks } from "../vport/admin-hooks.js";
import type { Vport } from "../vport/vport.js";
import { MaliciousDriverDetector } from "./mdd.js";
import { Plan } from "./plan.js";
import { TAGS } from "./vlan.js";

/** At 1 Mbit/s. */
const NANOS_PER_BYTE = 8000;
/** A driver cannot be told of a change to these. */
const RESETTING = ["mac", "trusted", "portVlan", "portVlanPriority", "portVlanTpid"] as const;

/** The questions that only the whole card can answer. */
export interface SriovControl {
  mayClaim(target: FunctionName, macs: ReadonlySet<Mac>): boolean;
  setVfCount(count: number): void;
}

/** A function under the administrator: its plan, and the records that carry the plan out. */
export class Representor implements AdminHooks, Destination {
  plan: Plan;
  readonly target: FunctionName;
  readonly mdd: MaliciousDriverDetector;
  readonly ruleTable: FlowTable;
  readonly filterTable: FlowTable;
  readonly hits: HitCounters<"atr">;
  readonly #defaultMac: Mac;
  readonly #blocks = new Map<string, number>();

  constructor(
    readonly fn: PciFunction,
    readonly sriov: SriovControl,
  ) {
    this.plan = new Plan(fn.policy);
    this.target = targetOf(fn.id);
    this.mdd = new MaliciousDriverDetector(fn);
    this.ruleTable = new FlowTable(fn.engine, fn.workerCount);
    this.filterTable = new FlowTable(fn.engine, fn.workerCount);
    this.hits = new HitCounters(fn.engine, fn.workerCount);
    this.#defaultMac = fn.settings.mac;
    fn.adminHooks = this;
  }

  get hashChoices(): HashChoices {
    return this.plan.hashChoices;
  }

  get hasClasses(): boolean {
    return this.classCount > 0;
  }

  get classCount(): number {
    return this.plan.classCount;
  }

  get vport(): Vport | undefined {
    return this.fn.vports.get(0);
  }

  /** The Rx queues that its driver has taken, or without a driver those that one could. */
  get queues(): number {
    return this.vport?.rx.length || this.fn.settings.queues;
  }

  /** Its own address under a policy, by default the planned one. */
  macUnder({ mac } = this.plan.policy): Mac {
    return mac ? parseMac(mac) : this.#defaultMac;
  }

  mayClaim(macs: ReadonlySet<Mac>): boolean {
    return this.sriov.mayClaim(this.target, macs);
  }

  setVfCount(count: number): void {
    this.sriov.setVfCount(count);
  }

  /** Puts the planned policy into force. Returns whether the function has to be reset. */
  enforce(): boolean {
    const { fn } = this;
    const [before, wasUp] = [fn.policy, fn.linkUp];
    fn.policy = this.plan.policy;
    if (before.mac !== fn.policy.mac) fn.settings.mac = this.macUnder();
    if (fn.linkUp !== wasUp) for (const vport of fn.vports.values()) if (vport.isEnabled) fn.announceLink(vport);
    return RESETTING.some((name) => before[name] !== fn.policy[name]);
  }

  memberships(vport: Vport): Membership[] {
    const { portVlan, portVlanTpid } = this.fn.policy;
    const { vlan, vlanVersion } = this.plan;
    const filters = TAGS.flatMap((tag) => {
      const isInner = tag === "inner" && vlanVersion === "v2";
      return (vlan.filters?.[tag] ?? []).map(({ id, tpid = Tpid.CUSTOMER }) => ({ vport, isInner, tpid, id }));
    });
    return portVlan ? [...filters, { vport, isInner: false, tpid: portVlanTpid, id: portVlan }] : filters;
  }

  /** Adds to what the vport has just written into its records. */
  compile(vport: Vport): void {
    this.#compileTags(vport);
    this.#compileSteering(vport);
    this.#compileSending(vport);
  }

  dispose(): void {
    for (const part of [this.ruleTable, this.filterTable, this.hits]) part.dispose();
    for (const name of this.#blocks.keys()) this.#block(name, 0);
  }

  /** Memory that is zero at first and kept until it is asked for with a size of 0. */
  #block(name: string, bytes: number): number {
    const { engine } = this.fn;
    const address = this.#blocks.get(name) ?? (bytes && engine.allocate(bytes));
    if (bytes > 0) {
      this.#blocks.set(name, address);
      return address;
    }
    if (this.#blocks.delete(name)) engine.free(address);
    return 0;
  }

  #compileTags({ record }: Vport): void {
    const { portVlan, portVlanPriority, portVlanTpid } = this.fn.policy;
    const { strip, insert } = this.plan.vlan;
    const tci = (portVlanPriority << RuleSubject.PRIORITY_SHIFT) | portVlan;
    const { rxvlan, txvlan } = this.plan.features;
    if (rxvlan !== undefined) record.stripTpid1 = rxvlan ? Tpid.CUSTOMER : 0;
    if (txvlan !== undefined) record.insertTpid1 = txvlan ? Tpid.CUSTOMER : 0;
    const strips = strip?.outer !== undefined || strip?.inner !== undefined;
    Object.assign(record, {
      portTag: portVlan ? (portVlanTpid << RuleSubject.TPID_SHIFT) | tci : 0,
      doubleVlan: strips && this.plan.vlanVersion === "v2" && !portVlan,
      stripTpid2: strip?.outer ?? 0,
      stripTpid1: strips ? (strip.inner ?? 0) : record.stripTpid1,
      insertTpid2: insert?.outer ?? 0,
      insertTpid1: insert?.inner ?? record.insertTpid1,
    });
    if (strips || rxvlan || portVlan) record.features |= VportFeature.STRIPS_TAGS;
  }

  #compileSteering(vport: Vport): void {
    const { plan } = this;
    const { engine } = this.fn;
    const learns = plan.features["flow-director-atr"] && !plan.rules.hasTcpRule && !vport.flowRules.hasTcpRule;
    const steering = {
      adminRules: this.ruleTable.compile(plan.rules),
      classFilters: this.filterTable.compile(plan.filters),
      learned: this.#block(`learned ${vport.id}`, learns ? LearnedFlows.bytes : 0),
      classes: this.#block("classes", plan.classes ? Classes.bytes : 0),
    };
    if (learns) LearnedFlows.at(engine, steering.learned).hits = this.hits.addressOf("atr");
    if (plan.classes) {
      const { list, byPriority } = plan.classes;
      const record = Classes.at(engine, steering.classes);
      engine.bytes.fill(0, record.byPriority, record.byPriority + ClassLimit.PRIORITIES);
      engine.bytes.set(byPriority, record.byPriority);
      for (const [index, { firstQueue, queues }] of list.entries()) {
        engine.bytes[record.firstQueues + index] = firstQueue;
        engine.bytes[record.queueCounts + index] = queues;
      }
    }
    Object.assign(vport.record, steering);
    if (Object.values(steering).some(Boolean)) vport.record.features |= VportFeature.STEERING;
  }

  #compileSending(vport: Vport): void {
    const { spoofCheck, portVlan, maxTxRate } = this.fn.policy;
    const classes = this.plan.classes?.list ?? [];
    const functionShaper = this.#shaper("rate", maxTxRate);
    const classShapers = classes.map(({ maxRate }, index) => this.#shaper(`rate ${index}`, maxRate));
    // ATR samples by the queue's packet count, which is otherwise raised only once a burst.
    const isStaged = spoofCheck || portVlan > 0 || vport.record.learned !== 0;
    vport.record.spoofCheck = spoofCheck;
    for (const [index, { record }] of vport.tx.entries()) {
      const found = classes.findIndex(({ firstQueue, queues }) => index >= firstQueue && index < firstQueue + queues);
      const classShaper = classShapers[found] ?? 0;
      Object.assign(record, { functionShaper, classShaper });
      record.features |= (isStaged ? TxFeature.STAGED : 0) | (functionShaper || classShaper ? TxFeature.SHAPED : 0);
    }
  }

  #shaper(name: string, megabits: number): number {
    const address = this.#block(name, megabits > 0 ? Shaper.bytes : 0);
    if (address) Shaper.at(this.fn.engine, address).nanosPerByte = NANOS_PER_BYTE / megabits;
    return address;
  }
}
