import type { View } from "../../abi/layout.js";
import { Action } from "../../abi/records/steering.js";
import { Lookup, OriginId, RuleKey, RuleSubject, RuleVerdict, type Switch } from "../../abi/records/switch.js";
import { VportFeature } from "../../abi/records/vport.js";
import type { Engine } from "../../engine/engine.js";
import { type FunctionName, functionIdOf, TPIDS } from "../../rules/schema.js";
import { HitCounters } from "../steering/hit-counters.js";
import { enterKey, openTable } from "../steering/key-table.js";
import type { Vport } from "../vport/vport.js";
import { forwardsOf, type KeyedRule, type SwitchAction } from "./switch-rules.js";
import { clearSets, joinSet } from "./switch-table.js";

/** A vport's place in a VLAN. Outer and inner are a frame's first and second tag on the wire. */
export interface Membership {
  readonly vport: Vport;
  readonly isInner: boolean;
  readonly tpid: number;
  readonly id: number;
}

/** What the table needs to know of a function. */
export interface Destination {
  /** Its first, if its driver has made one. */
  readonly vport: Vport | undefined;
  readonly classCount: number;
}

function originIdOf(from: KeyedRule["from"]): number {
  if (from === "any") return OriginId.ANY;
  return from === "wire" ? OriginId.WIRE : OriginId.FUNCTIONS + functionIdOf(from);
}

function isCounted({ actions }: KeyedRule): boolean {
  return actions.some(({ action }) => action === "count");
}

/** The switch's rules and VLANs as the data path reads them. */
export class RuleTable {
  readonly hits: HitCounters<KeyedRule>;

  constructor(
    readonly engine: Engine,
    workers: number,
    readonly record: View<typeof Switch>,
    readonly destinationOf: (target: FunctionName) => Destination,
  ) {
    this.hits = new HitCounters(engine, workers);
  }

  compile(rules: readonly KeyedRule[], filters: readonly Membership[], vports: readonly Vport[]): void {
    const { engine, record } = this;
    const members = [...filters, ...rules.flatMap((rule) => this.#membersOf(rule))];
    const keys = rules.length + members.length;
    if (record.rules.slots) engine.free(record.rules.slots);
    openTable(engine, record.rules, { keys, keyBytes: RuleKey.bytes, valueBytes: RuleVerdict.bytes });
    this.hits.keepOnly(new Set(rules.filter(isCounted)));
    const lookups = new Map<number, number>();
    for (const rule of rules) {
      const actions = rule.actions.filter(({ action }) => rule.lookup !== Lookup.VLAN || action !== "forward");
      if (actions.length === 0) continue;
      const origin = originIdOf(rule.from);
      const number = BigInt(rule.match.vlan ?? rule.match.etherType ?? 0) << BigInt(RuleSubject.NUMBER_SHIFT);
      const verdict = this.#enter(origin, rule.lookup, BigInt(rule.mac) | number);
      for (const action of actions) this.#write(verdict, action);
      if (isCounted(rule)) verdict.hits = this.hits.addressOf(rule);
      lookups.set(origin, (lookups.get(origin) ?? 0) | (1 << rule.lookup));
    }
    const origins = [
      [record.anywhere, OriginId.ANY],
      [record.wire, OriginId.WIRE],
      ...vports.map((vport) => [vport.record.origin, OriginId.FUNCTIONS + vport.host.id] as const),
    ] as const;
    for (const [origin, id] of origins) Object.assign(origin, { id, lookups: lookups.get(id) ?? 0 });
    this.#compileMembers(members, vports);
  }

  #compileMembers(members: readonly Membership[], vports: readonly Vport[]): void {
    const { engine, record } = this;
    clearSets(engine, record.filtersOuter, record.filtersInner, record.hasPortVlan);
    record.prunes = members.length > 0;
    for (const { vport, isInner, tpid, id } of members) {
      const tag = (BigInt(tpid) << BigInt(RuleSubject.TPID_SHIFT)) | BigInt(id);
      const verdict = this.#enter(OriginId.ANY, isInner ? Lookup.INNER_MEMBERS : Lookup.OUTER_MEMBERS, tag);
      joinSet(engine, verdict.vports, vport);
      joinSet(engine, isInner ? record.filtersInner : record.filtersOuter, vport);
    }
    for (const vport of vports) if (vport.host.policy.portVlan) joinSet(engine, record.hasPortVlan, vport);
  }

  /** A port VLAN is the only one that its VF can be in. */
  #membersOf(rule: KeyedRule): Membership[] {
    if (rule.lookup !== Lookup.VLAN) return [];
    return forwardsOf(rule).flatMap(({ to }) => {
      const { vport } = this.destinationOf(to);
      if (!vport || vport.host.policy.portVlan) return [];
      return TPIDS.map((tpid) => ({ vport, isInner: false, tpid, id: rule.match.vlan ?? 0 }));
    });
  }

  #enter(origin: number, lookup: number, subject: bigint): View<typeof RuleVerdict> {
    const { engine } = this;
    return RuleVerdict.at(engine, enterKey(engine, this.record.rules, RuleKey.encode({ origin, lookup, subject })));
  }

  #write(verdict: View<typeof RuleVerdict>, action: SwitchAction): void {
    if (action.action === "drop") verdict.action = Action.DROP;
    if (!("to" in action)) return;
    const { vport, classCount } = this.destinationOf(action.to);
    if (!vport) return;
    joinSet(this.engine, action.action === "mirror" ? verdict.mirrors : verdict.vports, vport);
    if (action.action === "mirror") return;
    if (action.queue !== undefined) verdict.action = Action.QUEUE + action.queue;
    else if (action.class !== undefined && action.class < classCount) verdict.action = Action.CLASS + action.class;
    if (verdict.action) vport.record.features |= VportFeature.STEERING;
  }
}
