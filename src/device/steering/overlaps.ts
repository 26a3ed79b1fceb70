/** Finds rules between which only their order decides. */
import type { FieldName } from "../../rules/fields.js";
import { FLOW_TYPES, type Match } from "../../rules/match.js";
import { groupByShape, type PlacedRule } from "./flow-set.js";

/** Two rules with different actions, and a frame can match both. */
export interface Overlap {
  readonly winner: PlacedRule;
  readonly loser: PlacedRule;
}

/** The bits that two shapes both compare. Two rules overlap if they agree on these. */
function commonBits(a: Match, b: Match): [FieldName, bigint][] {
  const theirs = b.allConditions();
  const isSameFlex = a.flexOffset === b.flexOffset && FLOW_TYPES[a.flowType] === FLOW_TYPES[b.flowType];
  return [...a.allConditions()]
    .filter(([name]) => name !== "flex" || isSameFlex)
    .map(([name, { mask }]) => [name, mask & (theirs.get(name)?.mask ?? 0n)]);
}

function keyOf({ match }: PlacedRule, bits: readonly [FieldName, bigint][]): string {
  const conditions = match.allConditions();
  return bits.map(([name, mask]) => (conditions.get(name)?.value ?? 0n) & mask).join();
}

/** Rules of one shape never overlap, so this joins each pair of shapes by their common bits, and tries no other pairs. */
function* joinShapes(some: readonly PlacedRule[], others: readonly PlacedRule[]): Generator<[PlacedRule, PlacedRule]> {
  if (!some[0] || !others[0]) return;
  const bits = commonBits(some[0].match, others[0].match);
  const byKey = new Map<string, Map<number, PlacedRule[]>>();
  for (const rule of some) {
    const key = keyOf(rule, bits);
    const byAction = byKey.get(key) ?? new Map<number, PlacedRule[]>();
    if (!byAction.has(rule.action)) byAction.set(rule.action, []);
    byAction.get(rule.action)?.push(rule);
    byKey.set(key, byAction);
  }
  for (const other of others) {
    for (const [action, rules] of byKey.get(keyOf(other, bits)) ?? []) {
      if (action !== other.action) for (const rule of rules) yield [rule, other];
    }
  }
}

/** Those overlaps whose winner was given no place, and of which at least one rule is new. `rules` is in order of precedence. */
export function* findOverlaps(rules: readonly PlacedRule[], isNew: (rule: PlacedRule) => boolean): Generator<Overlap> {
  const ranks = new Map(rules.map((rule, rank) => [rule, rank]));
  const shapes = groupByShape(rules);
  for (const shape of shapes) {
    const unplaced = shape.filter((rule) => !rule.hasOwnLoc);
    const fresh = unplaced.filter(isNew);
    for (const other of shapes) {
      if (other === shape) continue;
      const pairings = [
        joinShapes(unplaced, other.filter(isNew)),
        joinShapes(
          fresh,
          other.filter((rule) => !isNew(rule)),
        ),
      ];
      for (const pairs of pairings) {
        for (const [winner, loser] of pairs)
          if ((ranks.get(winner) ?? 0) < (ranks.get(loser) ?? 0)) yield { winner, loser };
      }
    }
  }
}
