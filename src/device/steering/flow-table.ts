import { alignUp } from "../../abi/layout.js";
import * as records from "../../abi/records/steering.js";
import { FlowGroup, FlowVerdict } from "../../abi/records/steering.js";
import type { Engine } from "../../engine/engine.js";
import { groupByShape, type PlacedRule } from "./flow-set.js";
import { HitCounters } from "./hit-counters.js";
import { enterKey, openTable } from "./key-table.js";

const KEY_WORD = 8;

/** A flow rule or a tc filter as it is installed. */
export interface RuleStatus {
  /** Its location. Among flow rules the lowest wins; a filter's only tells it from the others. */
  readonly loc: number;
  /** A line that would add it again, without its location and function. */
  readonly text: string;
  /** Frames that it has steered or dropped. */
  readonly hits: number;
}

/** Flow rules or filters. */
interface RuleList {
  /** Counts changes. */
  readonly revision: number;
  /** In order of precedence. */
  list(): PlacedRule[];
}

/** A set of flow rules as the data path reads it: a hash table for each mask. */
export class FlowTable {
  readonly hits: HitCounters<PlacedRule>;
  #blocks: number[] = [];
  #source: { set: RuleList; revision: number } | undefined;

  constructor(
    readonly engine: Engine,
    workers: number,
  ) {
    this.hits = new HitCounters(engine, workers);
  }

  /** Returns the record's address, or 0 if there are no rules. It is built again only after a change. */
  compile(set: RuleList): number {
    if (this.#source?.set !== set || this.#source.revision !== set.revision) {
      const rules = set.list();
      this.#release();
      this.hits.keepOnly(new Set(rules));
      if (rules.length > 0) this.#build(rules);
      this.#source = { set, revision: set.revision };
    }
    return this.#blocks[0] ?? 0;
  }

  describe(set: RuleList): RuleStatus[] {
    return set.list().map((rule) => ({ loc: rule.loc, text: rule.text, hits: this.hits.read(rule) }));
  }

  dispose(): void {
    this.#release();
    this.hits.dispose();
  }

  #release(): void {
    for (const block of this.#blocks.splice(0)) this.engine.free(block);
  }

  /** The data path lets the lowest `loc` win, so it is given each rule's rank for one. */
  #build(ranked: readonly PlacedRule[]): void {
    const { engine } = this;
    const ranks = new Map(ranked.map((rule, rank) => [rule, rank]));
    const groups = groupByShape(ranked);
    const table = records.FlowTable.at(
      engine,
      engine.allocate(records.FlowTable.bytes + groups.length * FlowGroup.bytes),
    );
    this.#blocks.push(table.address);
    Object.assign(table, { groups: table.address + records.FlowTable.bytes, groupCount: groups.length });
    for (const [index, rules] of groups.entries()) {
      const best = rules[0] as PlacedRule;
      const { match } = best;
      const group = FlowGroup.at(engine, table.groups + index * FlowGroup.bytes);
      const lastUsed = match.mask.reduce((last, bits, at) => (bits ? at : last), 0);
      const keyBytes = alignUp(lastUsed + 1, KEY_WORD);
      Object.assign(group, { traits: match.traits, flexOffset: match.flexOffset, lowestLoc: ranks.get(best) });
      engine.bytes.set(match.mask, group.mask);
      openTable(engine, group.table, { keys: rules.length, keyBytes, valueBytes: FlowVerdict.bytes });
      this.#blocks.push(group.table.slots);
      table.keyBytes = Math.max(table.keyBytes, keyBytes);
      for (const rule of rules) {
        const verdict = FlowVerdict.at(engine, enterKey(engine, group.table, rule.match.value));
        // A filter of a better priority may have taken the same key.
        if (verdict.action !== 0) continue;
        Object.assign(verdict, { action: rule.action, loc: ranks.get(rule), hits: this.hits.addressOf(rule) });
      }
    }
  }
}
