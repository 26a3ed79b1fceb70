/** Of two overlapping rules that are given no place, the first wins here and the last in Linux. Their writer is told. */
import type { Match } from "../../rules/match.js";
import type { PlacedRule } from "../steering/flow-set.js";
import { findOverlaps, type Overlap } from "../steering/overlaps.js";
import type { Plan } from "./plan.js";

const MAX_WARNINGS = 10;

function describe({ winner, loser }: Overlap, tool: string, word: string): string {
  const problem = `a frame can match both of these rules, and the first wins, though with ${tool} the second would`;
  return `${problem}: give each a ${word}\n  ${winner.text}\n  ${loser.text}`;
}

/** `added` has the matches of the rules that are new. */
export function warnOfOrder({ rules, filters }: Plan, added: ReadonlySet<Match>): string[] {
  const isNew = ({ match }: PlacedRule): boolean => added.has(match);
  const tables = [
    // ethtool gives out the lowest free location last, so even a rule with its own `loc` would win.
    ["ethtool", "loc", rules.list()],
    ["tc", "prio", filters.list().filter(({ priority }) => priority === undefined)],
  ] as const;
  const warnings: string[] = [];
  for (const [tool, word, list] of tables) {
    for (const overlap of findOverlaps(list, isNew)) {
      if (warnings.length === MAX_WARNINGS) return [...warnings, "more rules overlap than these"];
      warnings.push(describe(overlap, tool, word));
    }
  }
  return warnings;
}
