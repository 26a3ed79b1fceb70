/** This folder's part of the "splitq" entry point. */
export type { FlowType } from "./match.js";
export type { FlowRule } from "./object-form.js";
export type { VfPolicy } from "./policy.js";
export type { FunctionName } from "./schema.js";
export { RuleError } from "./text/words.js";
