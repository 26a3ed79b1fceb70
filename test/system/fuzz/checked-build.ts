/** Puts the data path's checked build in the release's place. */
import { register } from "node:module";
import { buildChecked, CHECKED_MODULE } from "../../../scripts/compile-wasm.js";

const HOOK = `export const resolve = (name, context, next) =>
  next(name.endsWith("/binary.generated.js") ? ${JSON.stringify(CHECKED_MODULE.href)} : name, context);`;

/** For Vitest, whose configuration does the rest. */
export default function setUp(): void {
  buildChecked();
}

/** For the modules that are imported from now on. */
export function useCheckedBuild(): void {
  buildChecked();
  register(`data:text/javascript,${encodeURIComponent(HOOK)}`);
}
