/** What a line of ethtool, tc or ip asks for, once it has been read. */

import type { VfPolicy } from "./policy.js";
import type { Rule } from "./rule.js";
import type { FunctionName } from "./schema.js";
import type { TrafficClasses } from "./tc/mqprio.js";
import type { Words } from "./text/words.js";

/** The switches of `ethtool -K` and `ethtool --set-priv-flags` that the card has. */
export type Feature = "ntuple" | "hw-tc-offload" | "rxvlan" | "txvlan" | "flow-director-atr";

export interface HashChoice {
  readonly ptype: number;
  /** Of HashField. */
  readonly fields: number;
  readonly text: string;
}

export type FilterVerb = "add" | "replace" | "change";

/** All that changes or shows how one function's frames are steered. */
export type SteeringRequest =
  | { readonly kind: "addRule"; readonly rule: Rule }
  | { readonly kind: "deleteRule"; readonly loc: number }
  | { readonly kind: "showRules"; readonly loc?: number }
  | { readonly kind: "addFilter"; readonly rule: Rule; readonly verb: FilterVerb }
  | { readonly kind: "deleteFilters" | "showFilters"; readonly priority?: number; readonly handle?: number }
  | { readonly kind: "features"; readonly changes: ReadonlyMap<Feature, boolean> }
  | { readonly kind: "showFeatures"; readonly features: readonly Feature[] }
  | { readonly kind: "hash"; readonly choice: HashChoice }
  | { readonly kind: "showHash"; readonly usual: HashChoice }
  | { readonly kind: "classes"; readonly classes: TrafficClasses | undefined; readonly mayReplace: boolean }
  | { readonly kind: "showClasses" | "nothing" };

/** `target` is the function that the line names, if it names one. */
export type Command = (SteeringRequest | { readonly kind: "policy"; readonly policy: Partial<VfPolicy> }) & {
  readonly target?: FunctionName;
};

export type CommandReaders = Readonly<Record<string, (words: Words) => Command>>;

export const DEVICE = "a device such as pf or vf0";

/** `vf3` is VF 3. Any other name stands for the function that the line is applied to, so that lines can be pasted. */
export function onDevice(name: string, command: Command): Command {
  const named = /^vf\d+$/.test(name) ? Number(name.slice("vf".length)) : undefined;
  return { ...command, target: command.target ?? (name === "pf" ? name : named) };
}
